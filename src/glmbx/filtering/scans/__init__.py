"""Prepare the density for each scan of a frame: predict it, and weigh the scan's detections."""
