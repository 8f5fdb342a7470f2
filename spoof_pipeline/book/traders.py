"""Traders' names as numbers, for compiled code."""

from collections.abc import Mapping
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import Ints

NOBODY = -1


class TraderNumbers:
    """Numbers names in order of appearance. `owners` maps each account of a group to the group's name."""

    def __init__(self, owners: Mapping[str, str]) -> None:
        self._owner_names = owners
        self._numbers: dict[str, int] = {}
        self._names = pa.array([], pa.string())
        self.owners = np.full(1, NOBODY)  # each number's owner. The last entry is that of NOBODY

    def __len__(self) -> int:
        return len(self._numbers)

    def of(self, names: pa.Array | pa.ChunkedArray) -> Ints:
        names = names.cast(pa.string())
        numbers = pc.index_in(names, self._names)
        if numbers.null_count > names.null_count:
            self._add(names.filter(numbers.is_null()).drop_null().unique().to_pylist())
            numbers = pc.index_in(names, self._names)
        return numbers.fill_null(NOBODY).to_numpy().astype(np.int64)

    def _add(self, names: list[str]) -> None:
        known = len(self)
        for name in names:
            while name not in self._numbers:  # the name, then its owner's
                self._numbers[name] = len(self._numbers)
                name = self._owner_names.get(name, name)
        new = list(islice(self._numbers, known, None))
        self._names = pa.concat_arrays([self._names, pa.array(new, pa.string())])
        self.owners = np.append(np.arange(len(self)), NOBODY)
        for account, owner in self._owner_names.items():
            if account in self._numbers:
                self.owners[self._numbers[account]] = self._numbers[owner]

    def owners_of(self, names: pa.Array | pa.ChunkedArray) -> Ints:
        numbers = self.of(names)
        return self.owners[numbers]

    def names(self, numbers: Ints) -> pa.Array:
        return self._names.take(pa.array(numbers, mask=numbers == NOBODY))
