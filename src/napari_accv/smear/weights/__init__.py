"""The shipped networks. `training/` makes their weights."""

from __future__ import annotations

import hashlib
import os
from functools import cache
from importlib import resources
from typing import Any

FILES = ("detector.onnx", "identifier.onnx", "certainty.json")


def read_weights(file: str) -> bytes:
    return resources.files(__package__).joinpath(file).read_bytes()


@cache
def weights_digest() -> str:
    return hashlib.sha256(b"".join(map(read_weights, FILES))).hexdigest()


@cache
def load_network(name: str) -> Any:
    """A network, on one thread, because tiles and files already run in parallel."""
    # Without this, the import itself writes a device id and events in the user's home folder.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # in case another plugin imported it first
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    # Pictures differ in size, so kept buffers would only pile up.
    options.enable_mem_pattern = False
    options.log_severity_level = 3
    weights = read_weights(f"{name}.onnx")
    return onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])
