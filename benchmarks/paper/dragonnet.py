"""A small DragonNet (Shi, Blei and Veitch, 2019) as a custom model for r2p.

One shared representation feeds a head for each arm's outcome and a head for the propensity.
Targeted regularization is left out: it serves the average effect, and r2p wants each row's.
"""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from r2p_cli.arrays import Floats, Ints

SHARED_UNITS, HEAD_UNITS = 32, 16
STEPS = 120
LEARNING_RATE = 0.02
INPUT_SPARSITY = 0.04  # a group lasso on each column's weights; a few hundred rows need it
PROPENSITY_WEIGHT = 0.1


class DragonNet:
    def __init__(self, seed: int = 0) -> None:
        self.seed = seed

    def fit(self, X: Floats, treatment: Ints, outcome: Floats) -> None:
        self.center, self.scale = X.mean(axis=0), np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
        self.shift, self.spread = outcome.mean(), outcome.std() or 1.0
        with torch.random.fork_rng():
            torch.manual_seed(self.seed)
            self.network = _Network(X.shape[1])
        x, arm = self._inputs(X), torch.tensor(treatment, dtype=torch.float32)
        y = torch.tensor((outcome - self.shift) / self.spread, dtype=torch.float32)
        optimizer = torch.optim.Adam(self.network.parameters(), LEARNING_RATE, fused=True)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
        for _ in range(STEPS):
            optimizer.zero_grad()
            self.network.loss(x, arm, y).backward()
            optimizer.step()
            schedule.step()

    def predict_outcomes(self, X: Floats) -> tuple[Floats, Floats]:
        with torch.no_grad():
            mu0, mu1, _ = self.network(self._inputs(X))
        return self.shift + self.spread * mu0.numpy(), self.shift + self.spread * mu1.numpy()

    def _inputs(self, X: Floats) -> torch.Tensor:
        return torch.tensor(np.clip((X - self.center) / self.scale, -6, 6), dtype=torch.float32)


class _Network(nn.Module):
    def __init__(self, columns: int) -> None:
        super().__init__()
        self.shared = nn.Linear(columns, SHARED_UNITS)
        self.heads = nn.ModuleList([_outcome_head(), _outcome_head(), nn.Linear(SHARED_UNITS, 1)])

    def forward(self, x: torch.Tensor) -> list[torch.Tensor]:
        representation = functional.elu(self.shared(x))
        return [head(representation)[:, 0] for head in self.heads]

    def loss(self, x: torch.Tensor, arm: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        mu0, mu1, log_odds = self(x)
        # The root of the squared error keeps the penalty in step with the noise, whatever its size.
        error = functional.mse_loss(torch.lerp(mu0, mu1, arm), y).sqrt()
        propensity = functional.binary_cross_entropy_with_logits(log_odds, arm)
        sparsity = self.shared.weight.norm(dim=0).sum()
        return error + PROPENSITY_WEIGHT * propensity + INPUT_SPARSITY * sparsity


def _outcome_head() -> nn.Module:
    return nn.Sequential(nn.Linear(SHARED_UNITS, HEAD_UNITS), nn.ELU(), nn.Linear(HEAD_UNITS, 1))
