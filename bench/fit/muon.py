"""The optimiser of both fits: Muon (Jordan and others, 2024) for hidden matrices, and AdamW for the rest.

PyTorch's own Muon always works in bfloat16, which many CPUs have to emulate.
"""

from collections.abc import Collection, Mapping

import torch

_MOMENTUM = 0.95
_QUINTIC = 3.4445, -4.775, 2.0315  # takes every singular value to about 1 in five steps
_RMS = 0.2  # of an update, as AdamW's is, so that one rate serves both


class Optimiser:
    def __init__(
        self,
        weights: Mapping[str, torch.Tensor],
        hidden: Collection[str],
        decay: float,
        precision: torch.dtype = torch.float32,
    ) -> None:
        self._precision = precision  # in which the updates are orthogonalised
        self._all = [values.requires_grad_() for values in weights.values()]
        self._hidden = [(weights[name], torch.zeros_like(weights[name])) for name in hidden]
        rest = [values for name, values in weights.items() if name not in hidden]
        self._adam, self._decay = (
            torch.optim.AdamW(rest, 0, (0.9, 0.98), weight_decay=decay, fused=True),
            decay,
        )

    @torch.no_grad()
    def step(self, rate: float) -> None:
        if torch.nn.utils.clip_grad_norm_(self._all, 1, foreach=True).isfinite():
            self._adam.param_groups[0]["lr"] = rate
            self._adam.step()
            for values, average in self._hidden:
                average.lerp_(values.grad, 1 - _MOMENTUM)
                update = _orthogonalised(values.grad.lerp(average, _MOMENTUM).to(self._precision))
                values.mul_(1 - rate * self._decay).sub_(update, alpha=rate * _RMS * max(values.shape) ** 0.5)
        for values in self._all:
            values.grad = None


def _orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        factor = torch.addmm(gram, gram, gram, beta=_QUINTIC[1], alpha=_QUINTIC[2])
        matrix = torch.addmm(matrix, factor, matrix, beta=_QUINTIC[0])
    return matrix
