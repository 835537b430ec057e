"""The record of the best attack that the solver found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qkdrate.problem import Array


@dataclass(frozen=True)
class PhotonYield:
    """What the attack does to pulses in which the sources send these numbers of `photons`.

    `yield_` is the chance of a detection. `error_rate` is that of the sifted rounds, and `bases`
    has that of each of the file's bases. One that has no rounds is None.
    """

    photons: tuple[int, ...]
    yield_: float
    error_rate: float | None
    bases: dict[str, float | None]


@dataclass(frozen=True)
class Attack:
    """The state that the parties share under it; Eve holds its purification.

    `probabilities` has each combination of the systems' `labels`, given the intensities. `state` is
    the density matrix on the file's systems. Where there is none, there are labelled `blocks`.
    docs/python.md describes them.
    """

    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    probabilities: dict[str, float] = field(default_factory=dict)
    yields: tuple[PhotonYield, ...] = ()
    state: "Array | None" = field(default=None, compare=False)
    blocks: "dict[str, Array]" = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        sizes = {
            "dimension": 0 if self.state is None else len(self.state),
            "blocks": len(self.blocks),
            "probabilities": len(self.probabilities),
            "yields": len(self.yields),
        }
        return f"<Attack: {', '.join(f'{name}={size}' for name, size in sizes.items() if size)}>"

    def to_record(self) -> dict[str, Any]:
        yields = [{k.rstrip("_"): value for k, value in asdict(row).items()} for row in self.yields]
        return {"labels": self.labels, "probabilities": self.probabilities, "yields": yields}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Attack":
        return cls(
            {name: tuple(labels) for name, labels in record["labels"].items()},
            {name: float(value) for name, value in record["probabilities"].items()},
            tuple(
                PhotonYield(tuple(row["photons"]), row["yield"], row["error_rate"], row["bases"])
                for row in record["yields"]
            ),
        )
