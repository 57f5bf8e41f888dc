"""The delay inequality beside a general SDP solver, on seeded models up to the edge."""

import numpy as np

from mor_ext.linalg.delay.lmi import Infeasible, least_gramian

from .common import print_header, print_row
from .delay_models import CLOSENESS, least_trace, seeded_model


def main() -> None:
    print_header("share of the edge", "SDP feasible", "ours too", "within 1 %", "largest excess")
    ratios: dict[float, list[float]] = {share: [] for share in CLOSENESS}
    for seed in range(600):
        model = seeded_model(seed)
        if np.isfinite(reference := least_trace(*model)):
            try:
                ours = least_gramian(*model)[0].trace()
            except Infeasible:
                ours = np.inf
            ratios[CLOSENESS[seed // 5 % 5]].append(ours / reference)
    for label, row in [*ratios.items(), ("all", np.concatenate(list(ratios.values())))]:
        excess = np.array(row)[np.isfinite(row)] - 1
        print_row(label, len(row), len(excess), np.sum(abs(excess) <= 0.01), f"{excess.max():.3%}")
