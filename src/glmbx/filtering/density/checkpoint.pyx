"""The density as flat arrays, and back."""

from libc.stdint cimport int16_t, int32_t
from libc.string cimport memcpy
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport Density
from glmbx.filtering.density.records cimport FilterStep, Joint, Label
from glmbx.models.records cimport NONE, Component, StepModel, component_at, state_doubles
from glmbx.native.arena cimport Arena, allocate

import numpy as np

from glmbx.errors import InputError

# The columns of the `labels` array.
cdef enum:
    COUNT, TRACK, ORIGIN, GROUP, MEMBER, DETECTION, LABEL_COLUMNS


def export_density(Density density):
    """Return the density as the arrays that "Checkpoints" in docs/architecture.md lists."""
    cdef FilterStep* step = &density.step
    cdef const StepModel* model = &step.model
    cdef int32_t[:, ::1] labels = np.empty((step.label_count, LABEL_COLUMNS), np.int32)
    cdef double[::1] existence = np.empty(step.label_count)
    cdef float[::1] link_probability = np.empty(step.label_count, np.float32)
    cdef double[:, ::1] components = np.empty((density.node_count, 1 + state_doubles(model)))
    cdef int32_t[::1] detections = np.empty(density.node_count, np.int32)
    cdef unordered_map[size_t, int32_t] numbers
    cdef vector[Joint*] joints
    cdef const Label* label
    cdef Component* component
    cdef Py_ssize_t index, c
    for index in range(step.label_count):
        label = &step.labels[index]
        existence[index], link_probability[index] = label.existence, label.link_probability
        labels[index, DETECTION] = label.detection
        labels[index, COUNT], labels[index, TRACK] = label.count, label.track
        labels[index, ORIGIN], labels[index, GROUP], labels[index, MEMBER] = label.origin, NONE, 0
        if label.joint != NULL:
            if not numbers.count(<size_t>label.joint):
                numbers[<size_t>label.joint] = joints.size()
                joints.push_back(label.joint)
            labels[index, GROUP], labels[index, MEMBER] = numbers[<size_t>label.joint], label.member
        for c in range(label.count):
            component = component_at(model, label.components, c)
            components[label.first_node + c, 0] = component.weight
            detections[label.first_node + c] = component.detection
            memcpy(
                &components[label.first_node + c, 1], component.state, state_doubles(model) * sizeof(double)
            )
    return export_joints(joints) | {
        "labels": np.asarray(labels),
        "existence": np.asarray(existence),
        "link_probability": np.asarray(link_probability),
        "components": np.asarray(components),
        "component_detections": np.asarray(detections),
        "tracks_confirmed": np.array([density.tracks_confirmed]),
    }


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
    labels, shapes = state["labels"], state["group_shapes"]
    if not (
        labels.shape == (len(state["existence"]), LABEL_COLUMNS)
        and state["components"].shape == (labels[:, COUNT].sum(), 1 + state_doubles(model))
        and len(state["component_detections"]) == len(state["components"])
        and len(state["link_probability"]) == len(labels)
        and labels[:, COUNT].max(initial=0) <= step.limits.max_components
        and labels[:, GROUP].max(initial=NONE) < len(shapes)
        and shapes[:, 0].sum() == len(state["hypothesis_weights"])
        and shapes.prod(axis=1).sum() == len(state["hypothesis_entries"])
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
    import_joints(state, arena, &joints)
    density.spare_labels.resize(len(labels))
    for index in range(len(labels)):
        label = &density.spare_labels[index]
        label.existence, label.first_node = existence[index], node
        label.count, label.track = labels[index, COUNT], labels[index, TRACK]
        label.origin, label.member = labels[index, ORIGIN], labels[index, MEMBER]
        label.detection, label.link_probability = labels[index, DETECTION], link_probability[index]
        label.joint = NULL
        if labels[index, GROUP] != NONE:
            label.joint = joints[labels[index, GROUP]]
        label.components = <Component*>allocate(arena, label.count * model.stride)
        for c in range(label.count):
            component = component_at(model, label.components, c)
            component.weight, component.detection = components[node, 0], detections[node]
            memcpy(component.state, &components[node, 1], state_doubles(model) * sizeof(double))
            node += 1
    density.adopt_spare_labels(len(labels))
    density.node_count = node
    density.tracks_confirmed = state["tracks_confirmed"][0]
