"""The paper's Table 1 for a folder of photographs."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from measuring.tables import print_table
from rope_stream import enhance_image, metrics
from rope_stream.core.run_log import RunLog
from rope_stream.media.stills.reader import read_still


def _measure(path: Path, analysis: str) -> list[list[float]]:
    before = read_still(str(path), RunLog()).pixels
    after = enhance_image(before, preset="paper", analysis=analysis)
    alone, paired = (metrics.de, metrics.eme, metrics.pd), (metrics.pcqi, metrics.loe)
    return [
        [metric(image) for metric in alone] + [metric(before, image) for metric in paired]
        for image in (before, after)
    ]


def evaluate_photographs(paths: list[Path], analysis: str, jobs: int) -> None:
    with ProcessPoolExecutor(jobs) as pool:
        before, after = np.mean(list(pool.map(partial(_measure, analysis=analysis), paths)), axis=0)
    print(f"Means over {len(paths)} photographs, with {analysis} analysis\n")
    rows = [
        (name, *(f"{x:.3f}" for x in row)) for name, row in (("input", before), ("ROPE", after))
    ]
    print_table(["approach", "DE", "EME", "PD", "PCQI", "LOE"], rows)
