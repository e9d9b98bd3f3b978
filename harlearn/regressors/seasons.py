"""Seasonal terms: sines and cosines of the steps since the first training row."""

from dataclasses import dataclass

import numpy as np

from harlearn._typing import Array


@dataclass(frozen=True)
class Season:
    lengths: tuple[float, ...] = ()
    #: How many harmonics each length has.
    harmonics: tuple[int, ...] = ()

    def _waves(self) -> list[tuple[str, float, bool]]:
        """Each term's name, its angle per step, and whether it is a sine."""
        waves, seen = [], set()
        for length, count in zip(self.lengths, self.harmonics):
            suffix = f"_of_{length:g}" if len(self.lengths) > 1 else ""
            for order in range(1, count + 1):
                if (cycles := round(order / length, 12)) in seen:  # as with lengths 7 and 14
                    continue
                seen.add(cycles)
                # At half the season the sine is zero at every step.
                for wave in ("cos",) if 2 * order == length else ("sin", "cos"):
                    angle = order * 2 * np.pi / length
                    waves.append((f"{wave}_{order}{suffix}", angle, wave == "sin"))
        return waves

    @property
    def names(self) -> list[str]:
        return [name for name, _, _ in self._waves()]

    def terms(self, origin: int, n_rows: int) -> Array:
        """Rows x terms, for rows that begin `origin` steps after the first training row."""
        waves = self._waves()
        terms = np.empty((len(waves), n_rows))
        for term, (_, angle, is_sine) in zip(terms, waves):
            term[:] = (np.sin if is_sine else np.cos)(np.arange(origin, origin + n_rows) * angle)
        return terms.T
