"""The decoders by name."""

from aadstream.training.decoders import cca, cnn, csp, csp_cnn, fused, gadf, linear, multitask
from aadstream.training.decoders.base import Kind

DECODERS: dict[str, Kind] = {
    "cnn": cnn.CNN,
    "csp": csp.CSP,
    "linear": linear.LINEAR,
    "cca": cca.CCA,
    "csp-cnn": csp_cnn.CSP_CNN,
    "envelope-cnn": csp_cnn.ENVELOPE_CNN,
    "multitask": multitask.MULTITASK,
    "direction": multitask.DIRECTION,
    "fused": fused.FUSED,
    "gadf-2d": gadf.GADF_2D,
    "gadf-3d": gadf.GADF_3D,
    "gadf-forest": gadf.GADF_FOREST,
    "gadf-xgboost": gadf.GADF_XGBOOST,
}
