"""A fitted model and its stored form. It holds the selected features only, and no sample's data."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dasksir import __version__
from dasksir.errors import InputError, UnavailableError
from dasksir.files import plain, refuse_existing, write_text
from dasksir.link.link import Link
from dasksir.matrix.reader import Array
from dasksir.model.collection import collected_model
from dasksir.model.credence import Credence

FORMAT, FORMAT_VERSION = "dasksir-model", 1
MODEL_FILE = "model.json"
LABELS = ("feature", "effect_allele", "other_allele", "chromosome", "position")
READABLE = 200
"""A person reads a list of this many features. A model may weigh tens of thousands."""
LIKELY = 0.5
"""A feature with this inclusion is listed however long the list is."""


@dataclass(frozen=True)
class Model:
    n_columns: int
    """The width of the matrix that it was fitted to."""
    n_samples: int
    features: pd.DataFrame
    """For each selected feature: `column`, any `LABELS`, `mean`, `sd` and its evidence."""
    directions: Array
    """Unit rows over the selected features."""
    evidence: pd.DataFrame
    """For each direction: `strength`, `z` and `penalty`, NaN if the method has no folds.
    A blend drops standardised weights below `least_weight`, which is also its `penalty`."""
    eigenvalues: Array
    quantiles: list[Array] | None
    """For each selected feature, training values above their normal scores."""
    classes: list[Any] | None
    options: dict[str, Any]
    reading: dict[str, Any] = field(default_factory=dict)
    """The `layer` and `missing` code that the command read its data with, if any."""
    namesakes: list[list[int]] | None = None
    """For each selected feature whose name and alleles repeat in the training data: its column,
    how many such features precede it, and how many there are. None if that was not recorded."""
    has_reference: bool | None = None
    """Whether `other_allele` is known to be the reference allele. None if that was not recorded."""
    credence: Credence | None = None
    """None for a method that does not average over models, and in older models."""
    blend: dict[str, float] = field(default_factory=dict)
    """Each estimator's share in the directions, where they are a blend."""
    link: Link | None = None
    """None in older models."""
    heritability: float | None = None
    """None for a method without a latent trait, for more than two classes, and in older models."""

    @property
    def columns(self) -> Array:
        return self.features["column"].to_numpy(int)

    @property
    def direction_names(self) -> list[str]:
        return [f"direction_{k + 1}" for k in range(len(self.directions))]

    @property
    def index_names(self) -> list[str]:
        return [f"index_{k + 1}" for k in range(len(self.directions))]

    def among(self, columns: Array, n_columns: int) -> Model:
        """For a larger matrix, of which it was fitted to these columns."""
        credence = self.credence and self.credence.among(columns, "feature" in self.features)
        namesakes = self.namesakes and [[int(columns[j]), *rest] for j, *rest in self.namesakes]
        features = self.features.assign(column=columns[self.columns])
        return replace(
            self, n_columns=n_columns, features=features, credence=credence, namesakes=namesakes
        )

    def fitted_link(self) -> Link:
        if self.link is None:
            raise UnavailableError(
                "this model comes from an earlier dasksir and has no link, so it gives indices "
                "(transform) but no predictions; fit again"
            )
        return self.link

    def direction_table(self) -> pd.DataFrame:
        """`evidence` by the directions' names, and for a numeric trait what each acts on."""
        table = self.evidence.set_axis(self.direction_names)
        return table.assign(**self._acts_on(np.eye(len(table))))

    def _acts_on(self, moves: Array) -> dict[str, Array]:
        effects = self.link.effects if self.link else None
        return {} if effects is None else {"acts_on": effects.acts_on(moves)}

    def table(self) -> pd.DataFrame:
        """All weighted features with their weights and evidence. Unnamed ones go by column."""
        table = self.features.copy()
        if "feature" not in table:
            table.insert(0, "feature", table["column"])
        table[self.direction_names] = self.directions.T
        if self.credence is not None:
            table["inclusion"] = self.credence.at(self.columns)
        table = table.assign(**self._acts_on(self.directions))
        first = [name for name in LABELS if name in table] + self.direction_names
        return table[first + [name for name in table if name not in first]]

    def selected(self) -> pd.DataFrame:
        """The rows of `table` that a person should read: all, unless models were averaged."""
        table = self.table()
        if self.credence is None:
            return table
        is_listed, order = table["inclusion"].to_numpy() >= LIKELY, self._by_effect()
        others = order[~is_listed[order]]
        is_listed[others[: max(READABLE - is_listed.sum(), 0)]] = True
        return table[is_listed].reset_index(drop=True)

    def _by_effect(self) -> Array:
        """The features' rows, by their largest share of a direction's standardised weights."""
        effects = np.abs(self.directions) * self.features["sd"].to_numpy()
        shares = (effects / np.linalg.norm(effects, axis=1, keepdims=True)).max(axis=0, initial=0)
        return np.argsort(-shares, kind="stable")

    def strongest(self, count: int) -> pd.DataFrame:
        """The features whose weight times spread is largest, for people to read."""
        table = self.table().drop(columns=["column", "mean", "sd"]).dropna(axis=1, how="all")
        if "position" in table and not table["position"].any():  # PLINK's code for unknown
            del table["position"]
        return table.iloc[self._by_effect()[:count]]

    def to_json(self) -> str:
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
        return json.dumps(header | plain(self), allow_nan=False) + "\n"

    def save(self, path: Path) -> None:
        refuse_existing(path)
        write_text(path, self.to_json())

    @classmethod
    def load(cls, path: Path) -> Model:
        """From a model file, the folder of a run, or a trait's name after that folder."""
        text = collected_model(path)
        if path.is_dir():
            traits = sorted(str(file.parent) for file in path.glob(f"[!.]*/{MODEL_FILE}"))
            if traits and not (path / MODEL_FILE).exists():
                raise InputError(f"{path} holds several traits; name one, such as {traits[0]}")
            path = path / MODEL_FILE
        try:
            content = json.loads(text or path.read_text(encoding="utf-8"))
            if content["format"] != FORMAT:
                raise ValueError("another format")
            if content["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} was written by a later dasksir; upgrade to open it")
            return cls._of(content)
        except OSError as error:
            raise InputError(f"cannot read the model {path}: {error.strerror}") from error
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a whole dasksir model ({error})") from error

    @classmethod
    def _of(cls, content: dict[str, Any]) -> Model:
        evidence, quantiles = pd.DataFrame(content["evidence"], dtype=float), content["quantiles"]
        features = pd.DataFrame(content["features"])
        directions = np.array(content["directions"], float)
        numbers = [name for name in features if name not in (*LABELS, "column")]
        return cls(
            n_columns=content["n_columns"],
            n_samples=content["n_samples"],
            features=features.astype({"column": int} | dict.fromkeys(numbers, float)),
            directions=directions.reshape(len(evidence), len(features)),
            evidence=evidence,
            eigenvalues=np.array(content["eigenvalues"], float),
            quantiles=None if quantiles is None else [np.array(each, float) for each in quantiles],
            classes=content["classes"],
            options=content["options"],
            reading=content.get("reading", {}),
            namesakes=content.get("namesakes"),
            has_reference=content.get("has_reference"),
            credence=Credence.from_plain(content["credence"]) if content.get("credence") else None,
            blend=content.get("blend", {}),
            link=Link.from_plain(content["link"], len(evidence)) if content.get("link") else None,
            heritability=content.get("heritability"),
        )
