"""The density as flat arrays, and back."""

from libc.stdint cimport int16_t, int32_t
from libc.string cimport memcpy
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport Density
from glmbx.filtering.density.records cimport FaintLane, FilterStep, Joint, Label, SureLabel, SureLane
from glmbx.models.records cimport NONE, Component, StepModel, component_at, state_doubles
from glmbx.native.arena cimport Arena, allocate

import numpy as np

from glmbx.errors import InputError

# The columns of the `labels` array.
cdef enum:
    COUNT, TRACK, ORIGIN, GROUP, MEMBER, DETECTION, IS_TENTATIVE, LABEL_COLUMNS


def export_density(Density density):
    """Return the density as the arrays that "Checkpoints" in docs/architecture.md lists."""
    cdef FilterStep* step = &density.step
    cdef const StepModel* model = &step.model
    cdef Py_ssize_t node = 0, nodes = step.first_faint_node - step.sure.count
    cdef int32_t[:, ::1] labels = np.empty((step.label_count, LABEL_COLUMNS), np.int32)
    cdef double[::1] existence = np.empty(step.label_count)
    cdef float[::1] link_probability = np.empty(step.label_count, np.float32)
    cdef double[:, ::1] components = np.empty((nodes, 1 + state_doubles(model)))
    cdef int32_t[::1] detections = np.empty(nodes, np.int32)
    cdef unordered_map[size_t, int32_t] numbers
    cdef vector[Joint*] joints
    cdef const Label* label
    cdef Component* component
    cdef Py_ssize_t index, c
    for index in range(step.label_count):
        label = &step.labels[index]
        existence[index], link_probability[index] = label.existence, label.link_probability
        labels[index, DETECTION], labels[index, IS_TENTATIVE] = label.detection, label.is_tentative
        labels[index, COUNT], labels[index, TRACK] = label.count, label.track
        labels[index, ORIGIN], labels[index, GROUP], labels[index, MEMBER] = label.origin, NONE, 0
        if label.joint != NULL:
            if not numbers.count(<size_t>label.joint):
                numbers[<size_t>label.joint] = joints.size()
                joints.push_back(label.joint)
            labels[index, GROUP], labels[index, MEMBER] = numbers[<size_t>label.joint], label.member
        for c in range(label.count):
            component = component_at(model, label.components, c)
            components[node, 0], detections[node] = component.weight, component.detection
            memcpy(&components[node, 1], component.state, state_doubles(model) * sizeof(double))
            node += 1
    return export_joints(joints) | export_lanes(step) | {
        "labels": np.asarray(labels),
        "existence": np.asarray(existence),
        "link_probability": np.asarray(link_probability),
        "components": np.asarray(components),
        "component_detections": np.asarray(detections),
        "tracks_confirmed": np.array([density.tracks_confirmed]),
        "scans_since_sorting": np.array([density.scans_since_sorting]),
    }


cdef object as_words(const void* start, Py_ssize_t rows, Py_ssize_t row_bytes):
    cdef int32_t[:, ::1] words = np.empty((rows, row_bytes // sizeof(int32_t)), np.int32)
    if rows:
        memcpy(&words[0, 0], start, rows * row_bytes)
    return np.asarray(words)


cdef void copy_words(void* start, const int32_t[:, ::1] words) noexcept:
    if len(words):
        memcpy(start, &words[0, 0], words.shape[0] * words.shape[1] * sizeof(int32_t))


cdef dict export_lanes(const FilterStep* step):
    """The flat lanes are stored as they lie in memory."""
    return {
        "sure_labels": as_words(step.sure.labels, step.sure.count, sizeof(SureLabel)),
        "sure_components": as_words(step.sure.components, step.sure.count, step.model.stride),
        "sure_order": as_words(step.sure.order, step.sure.live, sizeof(int32_t)),
        "faint_components": as_words(step.faint.components, step.faint.count, step.model.stride),
        "faint_origins": as_words(step.faint.origins, step.faint.count, sizeof(int32_t)),
    }


cdef int import_lanes(Density density, state, SureLane* sure, FaintLane* faint) except -1:
    density.spare_sure_lane(len(state["sure_labels"]), sure)
    density.spare_faint_lane(len(state["faint_origins"]), faint)
    sure.count, sure.live = len(state["sure_labels"]), len(state["sure_order"])
    copy_words(sure.labels, state["sure_labels"])
    copy_words(sure.components, state["sure_components"])
    copy_words(sure.order, state["sure_order"])
    copy_words(faint.components, state["faint_components"])
    copy_words(faint.origins, state["faint_origins"])
    return 0


cdef dict export_joints(vector[Joint*]& joints):
    cdef int32_t[:, ::1] shapes = np.empty((joints.size(), 2), np.int32)
    cdef Py_ssize_t index, row = 0, entry = 0
    for index in range(len(shapes)):
        shapes[index, 0], shapes[index, 1] = joints[index].hypotheses, joints[index].members
    cdef double[::1] weights = np.empty(np.asarray(shapes)[:, 0].sum())
    cdef int16_t[::1] entries = np.empty(np.prod(shapes, axis=1).sum(), np.int16)
    for index in range(len(shapes)):
        memcpy(&weights[row], joints[index].weights, shapes[index, 0] * sizeof(double))
        memcpy(&entries[entry], joints[index].entries, shapes[index, 0] * shapes[index, 1] * sizeof(int16_t))
        row += shapes[index, 0]
        entry += shapes[index, 0] * shapes[index, 1]
    return {
        "group_shapes": np.asarray(shapes),
        "hypothesis_weights": np.asarray(weights),
        "hypothesis_entries": np.asarray(entries),
    }


cdef int check_fit(const FilterStep* step, state) except -1:
    cdef const StepModel* model = &step.model
    labels, shapes, order = state["labels"], state["group_shapes"], state["sure_order"]
    slots, faint = len(state["sure_labels"]), len(state["faint_origins"])
    words = model.stride // sizeof(int32_t)
    if not (
        labels.shape == (len(state["existence"]), LABEL_COLUMNS)
        and state["components"].shape == (labels[:, COUNT].sum(), 1 + state_doubles(model))
        and len(state["component_detections"]) == len(state["components"])
        and len(state["link_probability"]) == len(labels)
        and labels[:, COUNT].max(initial=0) <= step.limits.max_components
        and labels[:, GROUP].max(initial=NONE) < len(shapes)
        and shapes[:, 0].sum() == len(state["hypothesis_weights"])
        and shapes.prod(axis=1).sum() == len(state["hypothesis_entries"])
        and state["sure_labels"].shape == (slots, sizeof(SureLabel) // sizeof(int32_t))
        and state["sure_components"].shape == (slots, words)
        and state["faint_components"].shape == (faint, words)
        and state["faint_origins"].shape[1] == order.shape[1] == 1
        and len(order) <= slots
        and ((order >= 0) & (order < slots)).all()
    ):
        raise InputError("the saved state is damaged, or was made with other settings")
    return 0


cdef int import_joints(state, Arena* arena, vector[Joint*]* joints) except -1:
    cdef const int32_t[:, ::1] shapes = state["group_shapes"]
    cdef const double[::1] weights = state["hypothesis_weights"]
    cdef const int16_t[::1] entries = state["hypothesis_entries"]
    cdef Py_ssize_t index, size, row = 0, entry = 0
    cdef Joint* joint
    for index in range(len(shapes)):
        joint = <Joint*>allocate(arena, sizeof(Joint))
        joint.hypotheses, joint.members = shapes[index, 0], shapes[index, 1]
        size = joint.hypotheses * joint.members
        joint.weights = <double*>allocate(arena, joint.hypotheses * sizeof(double))
        joint.entries = <int16_t*>allocate(arena, size * sizeof(int16_t))
        memcpy(joint.weights, &weights[row], joint.hypotheses * sizeof(double))
        memcpy(joint.entries, &entries[entry], size * sizeof(int16_t))
        row += joint.hypotheses
        entry += size
        joints.push_back(joint)
    return 0


def import_density(Density density, state):
    cdef const StepModel* model = &density.step.model
    check_fit(&density.step, state)
    cdef const int32_t[:, ::1] labels = state["labels"]
    cdef const double[::1] existence = state["existence"]
    cdef const float[::1] link_probability = state["link_probability"]
    cdef const double[:, ::1] components = state["components"]
    cdef const int32_t[::1] detections = state["component_detections"]
    cdef Arena* arena = &density.posterior_arenas[0]
    cdef vector[Joint*] joints
    cdef Label* label
    cdef Component* component
    cdef Py_ssize_t index, c, node = 0
    cdef SureLane sure
    cdef FaintLane faint
    import_lanes(density, state, &sure, &faint)
    import_joints(state, arena, &joints)
    density.spare_labels.resize(len(labels))
    for index in range(len(labels)):
        label = &density.spare_labels[index]
        label.existence, label.first_node = existence[index], sure.count + node
        label.count, label.track = labels[index, COUNT], labels[index, TRACK]
        label.origin, label.member = labels[index, ORIGIN], labels[index, MEMBER]
        label.detection, label.link_probability = labels[index, DETECTION], link_probability[index]
        label.is_tentative = labels[index, IS_TENTATIVE]
        label.joint = NULL
        if labels[index, GROUP] != NONE:
            label.joint = joints[labels[index, GROUP]]
        label.components = <Component*>allocate(arena, label.count * model.stride)
        for c in range(label.count):
            component = component_at(model, label.components, c)
            component.weight, component.detection = components[node, 0], detections[node]
            memcpy(component.state, &components[node, 1], state_doubles(model) * sizeof(double))
            node += 1
    density.adopt_spare_lanes(sure, len(labels), faint)
    density.step.first_faint_node, density.node_count = sure.count + node, sure.count + node + faint.count
    density.scans_since_sorting = state["scans_since_sorting"][0]
    density.tracks_confirmed = state["tracks_confirmed"][0]
