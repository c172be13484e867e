"""Which labels are reported in a frame, and with which states."""
