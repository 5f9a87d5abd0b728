"""Rebuild the weights that the package holds: `python -m training`. Run it again to resume."""

from __future__ import annotations

import argparse
import shutil
from dataclasses import replace
from pathlib import Path

import torch

from napari_accv.smear import weights
from training.certainty import calibrate
from training.detector.network import RECIPE as DETECTOR
from training.identifier.network import RECIPE as IDENTIFIER
from training.loop import train

_PACKAGE = Path(weights.__file__).parent
_RECIPES = {recipe.name: recipe for recipe in (DETECTOR, IDENTIFIER)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument(
        "--only", choices=[*_RECIPES, "certainty"], help="train this part and no other"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenes", type=int, help="how many pictures to simulate")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--threads", type=int, default=1, help="others give other round-off")
    parser.add_argument(
        "--float32", action="store_true", help="faster on a processor without bfloat16"
    )
    parser.add_argument("--output", type=Path, default=Path("training/output"))
    parser.add_argument("--trial", action="store_true", help="leave the package's weights alone")
    options = parser.parse_args()
    torch.set_num_threads(options.threads)
    torch.set_flush_denormal(True)
    options.output.mkdir(parents=True, exist_ok=True)
    for name in [x for x in _RECIPES if options.only in (None, x)]:
        recipe = _RECIPES[name]
        recipe = replace(
            recipe, scenes=options.scenes or recipe.scenes, steps=options.steps or recipe.steps
        )
        train(recipe, options.seed, options.output, in_bfloat16=not options.float32)
        if not options.trial:
            shutil.copy(options.output / f"{name}.onnx", _PACKAGE)
    if options.only in (None, "certainty") and not options.trial:
        calibrate(options.seed, _PACKAGE / "certainty.json")


if __name__ == "__main__":
    main()
