"""Ways to reshape how an estimated model moves and is measured. Its times are in steps."""

import numpy as np

from glmbx.config.model import MAX_MOTION_MODES, Model, MotionMode
from glmbx.core.frame import Floats
from glmbx.fitting.given import Given, changed

# Outliers are linked only by a model that allows them. So during the fit, the tracker is told of these.
PROBING_OUTLIERS, PROBING_SDS = 0.005, 6
# Several motion modes get one more, which is this much wider and rarer than their widest.
TAIL_SCALE, TAIL_SHARE = 2.5, 0.03
# A mode this much calmer than another is as good as still.
LIVELIEST = 1e4


def lengths(model: Model, key: str) -> Floats:
    """The key's value on each axis, which is 0 if it is absent."""
    return np.ones(len(model.region or ())) * (getattr(model, key) or 0)


def mode_table(model: Model) -> tuple[Floats, Floats]:
    """The scale and the share of each motion mode."""
    scales, shares = np.array([(m.scale, m.share) for m in model.motion_modes or ()] or [(1, 1)], float).T
    return scales, shares


def modes_of(scales: Floats, shares: Floats) -> tuple[MotionMode, ...]:
    pairs = zip(scales.tolist(), shares.tolist(), strict=True)
    return tuple(MotionMode.model_construct(scale=scale, share=share) for scale, share in pairs)


def with_mode(model: Model, scale: float, share: float) -> Model:
    scales, shares = mode_table(model)
    return changed(
        model, motion_modes=modes_of(np.append(scales, scale), np.append(shares * (1 - share), share))
    )


def with_wider_mode(model: Model, times: float, share: float, persistence: float) -> Model:
    """Add a mode `times` as wide as the widest. `persistence` is used only if there was none."""
    wider = with_mode(model, times * mode_table(model)[0].max(), share)
    return changed(wider, mode_persistence=model.mode_persistence or persistence)


def with_livelier_mode(model: Model, step: Floats, share: float) -> Model:
    """Add a persistent mode whose steps have these sds."""
    usual = np.hypot(lengths(model, "process_noise"), lengths(model, "wander"))
    scale = min(float(np.exp(np.log(step / usual).mean())), LIVELIEST)
    if len(model.motion_modes or ()) >= MAX_MOTION_MODES - 1:
        model = with_fewer_modes(model)
    # Where all keep still, the process noise says nothing of how the axes compare.
    model = normalised(with_mode(changed(model, process_noise=step / scale, wander=None), scale, share))
    return changed(model, mode_persistence=max(model.mode_persistence or 0, 0.9))


def with_tail(model: Model) -> Model:
    scales, shares = mode_table(model)
    if not 1 < len(scales) < MAX_MOTION_MODES:
        return model
    return with_mode(model, TAIL_SCALE * scales.max(), TAIL_SHARE * shares[scales.argmax()])


def with_outliers(model: Model, given: Given) -> Model:
    if model.outlier_share and model.outlier_noise:
        return model
    without = changed(model, outlier_share=None, outlier_noise=None)
    return changed(
        model, outlier_share=PROBING_OUTLIERS, outlier_noise=PROBING_SDS * given.innovation_sd(without)
    )


def with_fewer_modes(model: Model) -> Model:
    """Merge the two modes that are most alike."""
    scales, shares = mode_table(model)
    order = scales.argsort()
    scales, shares = scales[order], shares[order]
    pair = (np.diff(np.log(scales)) ** 2 * np.minimum(shares[1:], shares[:-1])).argmin() + np.arange(2)
    scales[pair[0]] = np.sqrt(np.average(scales[pair] ** 2, weights=shares[pair]))
    shares[pair[0]] = shares[pair].sum()
    return normalised(
        changed(model, motion_modes=modes_of(np.delete(scales, pair[1]), np.delete(shares, pair[1])))
    )


def normalised(model: Model) -> Model:
    """Rescale the modes so that the process noises are their rms."""
    scales, shares = mode_table(model)
    rms = float(np.sqrt(shares @ scales**2))
    noises = {key: lengths(model, key) * rms for key in ("process_noise", "wander") if getattr(model, key)}
    modes = modes_of(scales / rms, shares) if len(scales) > 1 else None
    return changed(
        model, **noises, turn_noise=model.turn_noise and model.turn_noise * rms, motion_modes=modes
    )
