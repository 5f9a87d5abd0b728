"""A small classifier that also marks the parasites or the nucleus within a red cell."""

from __future__ import annotations

from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_accv.smear.identify.crops import CROP_SIDE
from napari_accv.smear.identify.identities import Identity
from training.identifier.examples import make_batch, make_example
from training.loop import Recipe, convolution


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem, self.context = nn.Conv2d(4, 16, 4, 2, 1), nn.Linear(4, 16, bias=False)
        self.fine = nn.Sequential(nn.BatchNorm2d(16), nn.ReLU(inplace=True))
        self.middle = nn.Sequential(convolution(16, 32, 2), convolution(32, 32))
        self.coarse = nn.Sequential(convolution(32, 48, 2), convolution(48, 48))
        self.whole = nn.Sequential(convolution(48, 80, 2), convolution(80, 80))
        self.identities = nn.Linear(160, len(Identity))
        # Each level says where the inclusions are, for the points beneath each of its own.
        self.marks = nn.ModuleList(
            nn.Conv2d(width, points**2, 1) for width, points in ((16, 1), (32, 2), (48, 4))
        )

    def forward(self, planes: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """Logits of each identity, and of inclusions on half as many points."""
        fine = self.fine(self.stem(planes) + self.context(context)[..., None, None])
        middle = self.middle(fine)
        coarse = self.coarse(middle)
        whole = self.whole(coarse)
        pooled = torch.cat([whole.mean((2, 3)), whole.amax((2, 3))], 1)
        marks = self.marks[0](fine) + functional.pixel_shuffle(self.marks[1](middle), 2)
        return self.identities(pooled), marks + functional.pixel_shuffle(self.marks[2](coarse), 4)

    def losses(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        identities, marks = self(batch["planes"], batch["context"])
        wanted = functional.avg_pool2d(batch["inclusions"], 2)
        # Only those of the cell that is meant.
        within = (batch["planes"][:, 3:, ::2, ::2] > 0).float()
        surprise = functional.binary_cross_entropy_with_logits(marks.float(), wanted, within)
        return {
            "identities": functional.cross_entropy(identities.float(), batch["identities"]),
            "inclusions": 6 * surprise,
        }

    def export(self, path: Path) -> None:
        """As ONNX, for any number of crops."""
        inputs, outputs = ["planes", "context"], ["identities", "inclusions"]
        torch.onnx.export(
            self,
            (torch.zeros(1, 4, CROP_SIDE, CROP_SIDE), torch.zeros(1, 4)),
            path,
            input_names=inputs,
            output_names=outputs,
            dynamic_axes={name: {0: "crops"} for name in ["planes", *outputs]},
            opset_version=17,
            dynamo=False,
        )


RECIPE = Recipe("identifier", Network, make_example, make_batch, 32, scenes=22_000, steps=34_000)
