"""Named lists of Yahoo symbols."""

from collections.abc import Iterable

STUDY_BANKS = (
    "AGRO AGRS AMAR ARTO BABP BACA BANK BBCA BBHI BBKP BBMD BBNI BBRI BBSI BBTN "
    "BBYB BCIC BDMN BGTG BINA BJBR BJTM BKSW BMAS BMRI BNBA BNGA BNII BNLI BRIS "
    "BSIM BTPN BTPS BVIC DNAR INPC MASB MAYA MCOR MEGA NISP NOBU PNBN PNBS SDRA"
)

UNIVERSES = {"idx-banks": tuple(f"{bank}.JK" for bank in STUDY_BANKS.split())}


def symbols_of(names: str | Iterable[str]) -> list[str]:
    """Symbols from names separated by commas or spaces, with universes spelt out."""
    words = (names if isinstance(names, str) else " ".join(names)).replace(",", " ").split()
    return sorted({s for word in words for s in UNIVERSES.get(word.lower(), (word.upper(),))})
