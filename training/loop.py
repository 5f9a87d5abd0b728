"""The training run of one network, with checkpoints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from rich.progress import Progress
from torch import nn

from napari_accv.arrays import Array
from training.muon import Muon

_CHECKPOINT_EVERY = 500
_WARM_UP = 60
# The share of the run over which the learning rate falls to nothing.
_COOL_DOWN = 0.6


@dataclass(frozen=True)
class Recipe:
    name: str
    #: It has the methods `losses(batch)` and `export(path)`.
    network: Callable[[], Any]
    #: From the seed and a scene's number.
    make_example: Callable[[int, int], Any]
    make_batch: Callable[[Generator, list[Any]], dict[str, Array]]
    scenes_a_batch: int
    scenes: int
    steps: int


def convolution(given: int, made: int, stride: int = 1) -> nn.Sequential:
    layer = nn.Conv2d(given, made, 3, stride, 1, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(made), nn.ReLU(inplace=True))


def train(recipe: Recipe, seed: int, output: Path, *, in_bfloat16: bool) -> None:
    """A batch depends on the seed and the step alone, so a resumed run gives the same weights."""
    torch.manual_seed(seed)
    network, steps = recipe.network().to(memory_format=torch.channels_last), recipe.steps
    kernels = [p for p in network.parameters() if p.ndim == 4 and p.shape[-1] == 3]
    others = [p for p in network.parameters() if not (p.ndim == 4 and p.shape[-1] == 3)]
    optimizers = [Muon(kernels, 0.012, 0.03), torch.optim.AdamW(others, 4e-3, (0.9, 0.98), 1e-8, 0)]
    rates = [optimizer.defaults["lr"] for optimizer in optimizers]
    parts, first = [network, *optimizers], 0
    weights = output / f"{recipe.name}.onnx"
    checkpoint = output / f"{recipe.name}-seed-{seed}-scenes-{recipe.scenes}-steps-{steps}.pt"
    if checkpoint.exists():
        first, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    example = cache(partial(recipe.make_example, seed))
    recent: list[dict[str, float]] = []
    with Progress() as progress:
        bar = progress.add_task(f"Training the {recipe.name}", total=steps, completed=first)
        for step in range(first, steps):
            torch.manual_seed(seed * steps + step)
            rng = np.random.default_rng([seed, step, 1])
            chosen = rng.integers(recipe.scenes, size=recipe.scenes_a_batch).tolist()
            arrays = recipe.make_batch(rng, [example(index) for index in chosen])
            batch = {name: torch.from_numpy(array) for name, array in arrays.items()}
            batch["planes"] = batch["planes"].contiguous(memory_format=torch.channels_last)
            with torch.autocast("cpu", torch.bfloat16, enabled=in_bfloat16):
                losses = network.losses(batch)
                network.zero_grad()
                sum(losses.values()).backward()
                pace = min((step + 1) / _WARM_UP, 1, (1 - step / steps) / _COOL_DOWN)
                for optimizer, rate in zip(optimizers, rates, strict=True):
                    optimizer.param_groups[0]["lr"] = rate * pace
                    optimizer.step()
            recent.append({name: loss.item() for name, loss in losses.items()})
            progress.advance(bar)
            if (step + 1) % _CHECKPOINT_EVERY == 0 or step + 1 == steps:
                states = [part.state_dict() for part in parts]
                torch.save((step + 1, states), checkpoint.with_suffix(".part"))
                checkpoint.with_suffix(".part").replace(checkpoint)
                means = (f"{name} {np.mean([r[name] for r in recent]):.4f}" for name in losses)
                progress.console.print(f"step {step + 1}:", *means, soft_wrap=True)
                recent.clear()
    network.eval().export(weights)
    print(f"The weights are in {weights}.")
