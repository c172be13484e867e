"""What a figure calls a setting."""

# By the last part of the key. {unit} is that of the coordinates.
LABELS = {
    "clutter_rate": "False detections a frame",
    "measurement_noise": "Measurement noise, sd ({unit})",
    "process_noise": "Process noise, sd",
    "birth_rate": "Births a frame",
    "birth_speed": "Speed at birth, sd ({unit} a frame)",
    "initial_objects": "Objects at the start",
    "crop": "Window ({unit})",
    "region": "Region ({unit})",
    "max_group_size": "Most labels in a group",
    "max_hypotheses": "Most hypotheses in a group",
    "max_components": "Most components of a label",
    "max_pairs": "Most detections in a gate",
    "partition": "Partition method",
    "smoothing_lag": "Smoothing lag (frames)",
    "smooth": "Smoothing",
    "halo": "Halo ({unit})",
    "block_frames": "Frames in a block",
    "cutoff": "OSPA cutoff ({unit})",
    "order": "OSPA order",
    "window": "OSPA(2) window (frames)",
    "dataset": "Data set",
}


def label_of(key: str, unit: str = "") -> str:
    """A key of `model` is what the tracker assumes, which need not be so."""
    section, _, name = key.rpartition(".")
    label = LABELS.get(name) or name.replace("_", " ").capitalize()
    label = label.replace("{unit}", unit) if unit else label.partition(" ({unit}")[0]
    return f"Assumed {label[0].lower()}{label[1:]}" if section == "model" else label
