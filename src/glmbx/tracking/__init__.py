"""Streams of detections in, streams of tracks out: the filter and the smoother put to work."""
