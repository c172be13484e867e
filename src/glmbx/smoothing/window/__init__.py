"""The recent frames that the smoother holds, and the links between their detections."""
