"""What gsum asks of RDKit: to parse SMILES, and to find aromatic rings. Bonds are labelled by their types in SDF."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.graph.kernels.shard import ranges
from gsum_spark.io.database.assemble import EdgeRows, NodeRows
from gsum_spark.support.arrays import Flags
from gsum_spark.support.errors import InputError

AROMATIC = "4"
_BOND_LABELS = {"SINGLE": "1", "DOUBLE": "2", "TRIPLE": "3", "AROMATIC": AROMATIC, "UNSPECIFIED": "8", "DATIVE": "9"}
_ONE_WORD = re.compile(r"[!-~]+( \|[ -~]*\|)?")  # RDKit would stop at anything else, and keep what came before
_LOGS = threading.Lock()  # RDKit has one switch for its log. It holds the GIL, so threads lose nothing by waiting.


def require_rdkit(purpose: str) -> Any:
    """Return `rdkit.Chem`, or refuse if it is not installed."""
    try:
        from rdkit import Chem
    except ImportError:
        raise InputError(f"{purpose} needs RDKit, also on any executors. Install gsum-spark[chem].") from None
    return Chem


@contextmanager
def _quiet_rdkit(purpose: str) -> Iterator[Any]:
    chem = require_rdkit(purpose)
    from rdkit import rdBase

    with _LOGS, rdBase.BlockLogs():
        yield chem


def _bonds(molecule: Any) -> list[Any]:
    return list(map(molecule.GetBondWithIdx, range(molecule.GetNumBonds())))  # faster than RDKit's own iterator


def _bond_labels(chem: Any, types: list[int]) -> pa.Array:
    names = [str(chem.BondType.values[number]) for number in range(len(chem.BondType.values))]
    return pa.array([_BOND_LABELS.get(name, name.lower()) for name in names]).take(np.array(types, int))


def _molecule(chem: Any, smiles: str, aromatic: bool) -> Any:
    """Parse a SMILES, or return what is wrong with it. Unless `aromatic`, rings get single and double bonds."""
    if not _ONE_WORD.fullmatch(smiles):
        return "it holds a blank, or a character that is not ASCII"
    if aromatic and (molecule := chem.MolFromSmiles(smiles)) is not None:
        return molecule
    if (molecule := chem.MolFromSmiles(smiles, sanitize=False)) is None:
        return "its syntax is wrong, as with a ring or a bracket that is not closed"
    if problems := chem.DetectChemistryProblems(molecule):
        return " ".join(problems[0].Message().replace(". ", "; ").split())
    if aromatic:
        return "it is no valid molecule"
    molecule = chem.RemoveHs(molecule, sanitize=False)
    chem.SanitizeMol(molecule, chem.SANITIZE_ALL ^ chem.SANITIZE_SETAROMATICITY)
    return molecule


class ParsedSmiles(NamedTuple):
    """The atoms and bonds of the SMILES that parse, which are numbered among themselves."""

    nodes: NodeRows
    edges: EdgeRows
    problems: dict[int, str]  # for the position of each other one


def parse_smiles(texts: list[str], aromatic: bool, hydrogens: bool) -> ParsedSmiles:
    """Parse SMILES. An atom's id is its index in RDKit. With `hydrogens`, the implicit ones become atoms too."""
    symbols, src, dst, types = list[str](), list[int](), list[int](), list[int]()
    sizes, problems = list[tuple[int, int]](), dict[int, str]()
    with _quiet_rdkit("Reading SMILES") as chem:
        for at, text in enumerate(texts):
            if isinstance(molecule := _molecule(chem, text, aromatic), str):
                problems[at] = molecule
                continue
            molecule = chem.AddHs(molecule) if hydrogens else molecule
            atoms, bonds = molecule.GetNumAtoms(), _bonds(molecule)
            symbols += map(chem.Atom.GetSymbol, map(molecule.GetAtomWithIdx, range(atoms)))
            src += map(chem.Bond.GetBeginAtomIdx, bonds)
            dst += map(chem.Bond.GetEndAtomIdx, bonds)
            types += map(chem.Bond.GetBondType, bonds)
            sizes.append((atoms, len(bonds)))
    counts = np.array(sizes, int).reshape(-1, 2).T
    of_atoms, of_bonds = (np.repeat(np.arange(len(sizes)), own) for own in counts)
    ids, starts, ends = (pa.array(own, pa.int64()).cast("str") for own in (ranges(0 * counts[0], counts[0]), src, dst))
    nodes = NodeRows(of_atoms, 0 * of_atoms, ids, pa.array(symbols, pa.string()))
    return ParsedSmiles(nodes, EdgeRows(of_bonds, 0 * of_bonds, starts, ends, _bond_labels(chem, types)), problems)


def perceived_bonds(blocks: list[str], counts: list[int]) -> tuple[pa.Array, Flags]:
    """Label the bonds of MOL blocks, which have these `counts` of them, as if the molecules came as SMILES.

    This also flags the blocks that RDKit can read. Only theirs have labels. An odd valence does not stop it.
    """
    types, readable = list[int](), np.zeros(len(blocks), bool)
    with _quiet_rdkit("--aromatic") as chem:
        steps = chem.SANITIZE_ALL ^ chem.SANITIZE_PROPERTIES
        for at, block in enumerate(blocks):
            molecule = chem.MolFromMolBlock(block, sanitize=False, removeHs=False, strictParsing=False)
            if molecule is not None and molecule.GetNumBonds() == counts[at]:
                readable[at] = not chem.SanitizeMol(molecule, steps, catchErrors=True)
                types += map(chem.Bond.GetBondType, _bonds(molecule) if readable[at] else ())
    return _bond_labels(chem, types), readable
