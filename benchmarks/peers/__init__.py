"""glmbx beside Stone Soup, trackpy and laptrack: see docs/peers.md."""
