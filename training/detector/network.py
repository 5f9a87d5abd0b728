"""A small U-Net, what it is asked to learn, and its export."""

from __future__ import annotations

from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_accv.smear.detect.prediction import RAY_COUNT
from training.detector.examples import make_batch, make_example
from training.loop import Recipe, convolution

_TOP, *_WIDTHS = 24, 40, 64, 96
# Platelets and nuclei cover little of a picture.
_CLASS_WEIGHTS = torch.tensor([1, 1, 1.3, 1.3, 1.5])
_CENTRE_WEIGHTS = torch.tensor([1, 2, 2.5, 1.3]).view(4, 1, 1)


def _doubled(planes: Tensor) -> Tensor:
    return functional.interpolate(planes, scale_factor=2.0)


class Network(nn.Module):
    """Works at half size and below; sides must be multiples of 16."""

    def __init__(self) -> None:
        super().__init__()
        b, c, d = _WIDTHS
        self.stem, self.context = nn.Conv2d(4, _TOP, 4, 2, 1), nn.Linear(4, _TOP, bias=False)
        self.down = nn.ModuleList(
            [
                nn.Sequential(nn.BatchNorm2d(_TOP), nn.ReLU(inplace=True)),
                nn.Sequential(convolution(_TOP, b, 2), convolution(b, b)),
                nn.Sequential(convolution(b, c, 2), convolution(c, c)),
                nn.Sequential(convolution(c, d, 2), convolution(d, d)),
            ]
        )
        pairs = ((d, c), (c, b), (b, _TOP))
        self.narrow = nn.ModuleList(nn.Conv2d(wide, slim, 1, bias=False) for wide, slim in pairs)
        self.up = nn.ModuleList(convolution(slim, slim) for _, slim in pairs)
        self.classes, self.centres = nn.Conv2d(_TOP, 6 * 4, 1), nn.Conv2d(_TOP, 4, 1)
        self.shapes, self.foreign = nn.Conv2d(_TOP, 2 + RAY_COUNT, 1), nn.Conv2d(d, 1, 1)
        self.rough_shapes = nn.Conv2d(b, 2 + RAY_COUNT, 1, bias=False)
        nn.init.zeros_(self.rough_shapes.weight)
        nn.init.constant_(self.centres.bias, -3.5)
        nn.init.zeros_(self.shapes.weight)

    def features(self, planes: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Those of the finest level, the rough shapes from the next, and those of the coarsest."""
        x = self.stem(planes) + self.context(context)[..., None, None]
        levels = []
        for down in self.down:
            x = down(x)
            levels.append(x)
        for narrow, up, beside in zip(self.narrow, self.up, levels[-2::-1], strict=True):
            x, below = up(_doubled(narrow(x)) + beside), x
        return x, _doubled(self.rough_shapes(below)), levels[-1]

    def forward(self, planes: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Logits of classes and overlap; centres; shapes; and the chance of being no smear."""
        fine, rough, coarse = self.features(planes, context)
        classes = functional.pixel_shuffle(self.classes(fine), 2)
        foreign = self.foreign(coarse).sigmoid()
        return classes, self.centres(fine).sigmoid(), self.shapes(fine) + rough, foreign

    def losses(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        features = self.features(batch["planes"], batch["context"])
        with torch.autocast("cpu", enabled=False):  # Outlines need more digits than bfloat16 has.
            return self._losses(batch, *(level.float() for level in features))

    def _losses(
        self, batch: dict[str, Tensor], fine: Tensor, rough: Tensor, coarse: Tensor
    ) -> dict[str, Tensor]:
        # One of the four pixels under each point is enough, and four times as fast.
        corner = int(torch.randint(4, ()))
        head = self.classes
        logits = functional.conv2d(fine, head.weight[corner::4], head.bias[corner::4]).contiguous()
        truth = batch["classes"][:, corner // 2 :: 2, corner % 2 :: 2].long()
        centres, wanted = self.centres(fine).contiguous(), batch["centres"]
        surprise = functional.binary_cross_entropy_with_logits(centres, wanted, reduction="none")
        points = fine.permute(0, 2, 3, 1).reshape(-1, _TOP)[batch["places"]]
        shapes = functional.linear(points, self.shapes.weight.flatten(1), self.shapes.bias)
        shapes = shapes + rough.permute(0, 2, 3, 1).flatten(0, 2)[batch["places"]]
        error = functional.smooth_l1_loss(shapes, batch["shapes"], reduction="none", beta=0.02)
        foreign = self.foreign(coarse)
        binary = functional.binary_cross_entropy_with_logits
        return {
            "classes": functional.cross_entropy(logits[:, :5], truth % 8, _CLASS_WEIGHTS),
            "overlap": binary(logits[:, 5], (truth >= 8).float()),
            "centres": 8 * (surprise * _CENTRE_WEIGHTS).mean(),
            "shapes": 2.5 * error[:, 2:].mean() + 0.8 * error[:, :2].mean(),
            "foreign": 0.25
            * binary(foreign, batch["foreign"].view(-1, 1, 1, 1).expand_as(foreign)),
        }

    def export(self, path: Path) -> None:
        """As ONNX, for pictures of any size."""
        outputs = ["classes", "centres", "shapes", "foreign"]
        free = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in ["planes", *outputs]}
        torch.onnx.export(
            self,
            (torch.zeros(1, 4, 64, 64), torch.zeros(1, 4)),
            path,
            input_names=["planes", "context"],
            output_names=outputs,
            dynamic_axes=free,
            opset_version=17,
            dynamo=False,
        )


RECIPE = Recipe("detector", Network, make_example, make_batch, 12, scenes=40_000, steps=40_000)
