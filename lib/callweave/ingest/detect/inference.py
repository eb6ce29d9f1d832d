"""Infer a file's layout from its sample: find its header, its format or reading, and its units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice, permutations

from callweave.decoding import DEFAULT_CODE_PAGE
from callweave.errors import InputError
from callweave.ingest.containers import delimited
from callweave.ingest.containers.lines import is_comment
from callweave.ingest.containers.sample import Sample
from callweave.ingest.containers.shape import WHITESPACE
from callweave.ingest.detect import contract, edge_lists, formats, header_row, headers
from callweave.ingest.detect.choice import MARGIN, choose
from callweave.ingest.detect.claim import Offer
from callweave.ingest.detect.doubt import Doubt, UnsureError, pointing_to_init
from callweave.ingest.detect.headers import PARTIES
from callweave.ingest.detect.layout import FirstParty, Kind, Layout, Words
from callweave.ingest.detect.party_claims import USUAL, holds_ids, party_score
from callweave.ingest.detect.profile import profile
from callweave.ingest.detect.reading import Reading
from callweave.ingest.detect.units import with_units
from callweave.ingest.detect.words import in_lower_case
from callweave.settings.inputs import Format
from callweave.settings.tree import Settings

# A sample with its columns named, and its layout.
Detected = tuple[Sample, Layout]


class Detector:
    """Detects the layouts of one log's files.

    Files with the same columns are read alike, from their rows pooled. An hour's file, or a quiet
    line's, is too short to show what its codes mean.

    Args:
        peers: Samples of some files from throughout the log.
    """

    def __init__(self, settings: Settings, peers: Iterable[Sample] = ()) -> None:
        self._settings = settings
        self._pools: dict[tuple, list[Sample]] = {}
        self._layouts: dict[tuple, Layout] = {}
        for peer in peers:
            try:
                headed, layout = self.with_columns(peer)
            except InputError:  # It is reported when that file's turn comes.
                continue
            if not layout:
                self._pools.setdefault(_pool_key(headed), []).append(headed)

    def __call__(self, sample: Sample) -> Detected:
        """Return a sample with its columns named, and its layout.

        Raises:
            UnsureError: There is a grave doubt about how to read it.
            InputError: It is no call log or edge list, or it breaks a pinned reading.
        """
        settings = self._settings
        with pointing_to_init(), delimited.explaining_fixed_widths(sample):
            sample, layout = self.with_columns(sample)
            if not layout:
                if (key := _pool_key(sample)) not in self._layouts:
                    self._layouts[key] = _read(sample, self._pools.get(key) or [sample], settings)
                layout = replace(self._layouts[key], shape=sample.shape)
            layout = with_units(sample, replace(layout, is_pinned=settings.input.pinned), settings)
            if layout.is_pinned:
                contract.check(sample, layout, settings)
            for doubt in layout.doubts if settings.input.when_unsure == "refuse" else ():
                if doubt.is_grave:
                    raise UnsureError(sample.place, doubt)
        notes = (*map(str, layout.doubts), *layout.notes, *code_page_notes(sample, settings))
        return sample, replace(layout, notes=notes)

    def with_columns(self, sample: Sample) -> tuple[Sample, Layout | None]:
        """Name a sample's columns. Add its layout, if its container or a format gives one."""
        settings = self._settings
        if sample.shape.container == "gml":
            return _layout(sample, "edges", {"caller": 0, "callee": 1, "weight": 2})
        if not sample.shape.columns:
            if sample.lines[0].lower().startswith("%%matrixmarket"):
                return _matrix_market_layout(sample)
            if not (headed := header_row.with_known_header(sample, settings)):
                sample = delimited.without_header(sample)
                if match := formats.match_by_position(sample, settings):
                    return _layout_from_format(*match, settings)
            sample = headed or header_row.with_unfamiliar_header(sample) or sample
            sample = _best_mending(sample, settings) or sample
        sample = sample.with_partition_columns()
        if named := formats.match_by_names(sample.shape.columns, settings):
            return _layout_from_format(*named, sample, settings)
        _check_no_format_is_asked(sample, settings)
        return sample, None


def _pool_key(sample: Sample) -> tuple:
    """Without a header, only their values show that two files have the same columns."""
    shape = sample.shape
    if shape.columns[0] != "1":
        return shape.columns, shape.types
    kinds = (
        (c.time_form, max(c.kinds, key=c.kinds.__getitem__, default="")) for c in profile([sample])
    )
    return shape.columns, tuple(kinds)


def _offer(sample: Sample, pool: Sequence[Sample], settings: Settings) -> Offer:
    named = headers.purposes_from_settings(sample.place, sample.shape.columns, settings)
    return Offer(profile(pool), named, settings)


def _listed_words(settings: Settings) -> Words:
    return Words(*(in_lower_case(getattr(settings.input, name)) for name in Words._fields))


def _best_mending(sample: Sample, settings: Settings) -> Sample | None:
    """Return the sample under the header that fits its rows and reads clearly best, if any."""
    scored = []
    for mended in header_row.mendings(sample):
        named = headers.named_purposes(mended.shape.columns, settings)
        if reading := choose(Offer(profile([mended]), named, settings), _listed_words(settings)):
            purposes = {purpose: column.at for purpose, column in reading.purposes.items()}
            scored.append((reading.score + 2 * USUAL * len(named), purposes, mended))
    score, purposes, best = max(scored, key=lambda found: found[0], default=(0, {}, None))
    return None if any(score - s < MARGIN and other != purposes for s, other, _ in scored) else best


def _read(sample: Sample, pool: Sequence[Sample], settings: Settings) -> Layout:
    """Choose the reading of files that fit no named format, and return it as a layout."""
    offer = _offer(sample, pool, settings)
    edge_lists.refuse_a_matrix(sample.place, [c for c in offer.columns if not c.is_partition])
    kind: Kind = "edges" if edge_lists.is_edge_list(offer) else "calls"
    if kind == "edges":
        reading = edge_lists.edge_reading(offer)
    else:
        reading = choose(offer, _listed_words(settings))
    if not reading or not _says_who_dialled(reading):
        raise _no_parties_error(sample, offer)
    purposes = {purpose: column.at for purpose, column in reading.purposes.items()}
    headers.check_distinct(sample.place, sample.shape.columns, purposes)
    for column in (reading.purposes[purpose] for purpose in PARTIES if purpose in reading.purposes):
        if sample.shape.container == "json" and any(v[0] in "{[" for v in column.values):
            raise InputError(f"{sample.place}: {column} holds lists. Write one party in each row.")
    return replace(
        _layout(sample, kind, purposes)[1],
        words=reading.words,
        first_party=reading.first_party,
        seconds_per_unit=reading.unit or 1.0,
        doubts=reading.doubts,
    )


def _says_who_dialled(reading: Reading) -> bool:
    """Tell whether there is a caller, a direction, or at least a doubt about one."""
    asks = any("columns.direction" in doubt.answers[0] for doubt in reading.doubts)
    return asks or bool({"caller", "direction"} & reading.purposes.keys())


def _no_parties_error(sample: Sample, offer: Offer) -> InputError:
    """Return the refusal of a file without two evident parties, with the likeliest pairs."""
    names = headers.names_for_message(sample.shape.columns)
    callers = [c for c in offer.columns if (party_score(c.name, "caller") or 0) >= USUAL]
    callers = [*offer.given("caller").values()] or callers
    purpose = "callee" if callers else "caller"
    question = f"no column looks like {PARTIES[purpose]} (found: {names})."
    if not any(column.is_named for column in offer.columns):
        line = headers.mask_digits(sample.first_line)[:120] if sample.column(0) else ""
        question = f"no header names the calling and called numbers (the first line is: {line})."
    likely = sorted(offer.columns, key=lambda c: (not holds_ids(c), -c.share_of("phone number")))
    pairs = (
        (a, b)
        for a, b in permutations(likely[:6], 2)
        if a in callers or (not callers and a.at < b.at)
    )
    answers = [{"columns.caller": a.name, "columns.callee": b.name} for a, b in islice(pairs, 2)]
    if not answers:
        return InputError(f"{sample.place}: {question} A log has a column for each of two parties.")
    return UnsureError(sample.place, Doubt(question, tuple(answers)))


def code_page_notes(sample: Sample, settings: Settings) -> tuple[str, ...]:
    """Return a warning if the file is not Unicode and its code page had to be assumed."""
    if sample.shape.encoding != DEFAULT_CODE_PAGE or settings.input.encoding:
        return ()
    return (
        f"Text that is not Unicode was read in the Western code page, {DEFAULT_CODE_PAGE}. "
        "For another: --set input.encoding=cp1250, for example",
    )


def _layout(sample: Sample, kind: Kind, purposes: Mapping[str, int]) -> Detected:
    return sample, Layout(sample.shape, kind, format=kind, purposes=tuple(sorted(purposes.items())))


def _layout_from_format(name: str, rules: Format, sample: Sample, settings: Settings) -> Detected:
    columns = sample.shape.columns
    format_purposes = formats.purposes_in(columns, rules)
    purposes = format_purposes | headers.purposes_from_settings(sample.place, columns, settings)
    # The format's status values do not apply if the settings choose a different status column.
    if "status" in format_purposes and purposes["status"] != format_purposes["status"]:
        rules = rules.model_copy(update={"answered": (), "unanswered": (), "failures": ()})
    # An empty setting, as in `columns.duration=`, switches a column off.
    unused = {purpose for purpose, name in settings.columns if name == ""}
    unused |= {"leg"} if settings.columns.direction is not None else set()
    purposes = {purpose: at for purpose, at in purposes.items() if purpose not in unused}
    default_first_party: FirstParty = "owner"
    # `leg` is a direction that does not swap the parties, because the first party always dialled.
    if "leg" in purposes and "direction" not in purposes:
        default_first_party, purposes["direction"] = "caller", purposes.pop("leg")
    first_party = (
        default_first_party if settings.input.first_party == "auto" else settings.input.first_party
    )
    listed = _listed_words(settings)
    words = listed._replace(
        incoming=listed.incoming or in_lower_case(rules.incoming),
        unanswered=listed.unanswered + in_lower_case(rules.failures),
    )
    layout = _layout(sample, "calls", purposes)[1]
    return sample, replace(layout, format=name, rules=rules, first_party=first_party, words=words)


def _check_no_format_is_asked(sample: Sample, settings: Settings) -> None:
    """Raise an `InputError` if the user asked for a named format. Called when none has matched."""
    if settings.input.format not in formats.GENERIC_FORMATS:
        rules = next(iter(formats.candidates(settings).values()))
        parties = " and ".join(rules.columns[purpose][0] for purpose in ("caller", "callee"))
        rows = f", or rows of {len(rules.fields)} fields without one" if rules.fields else ""
        raise InputError(
            f"{sample.place}: this is not the format {settings.input.format}, which has a header "
            f"with {parties}{rows} (found: {headers.names_for_message(sample.shape.columns)}). "
            "Leave out --format, or describe the layout under `formats`."
        )


def _matrix_market_layout(sample: Sample) -> Detected:
    """Build the layout of a Matrix Market file. Refuse one that is dense or complex."""
    words = sample.lines[0].lower().split()
    if "coordinate" not in words or "complex" in words:
        raise InputError(
            f"{sample.place}: only real Matrix Market files in coordinate form list edges. "
            "Save the matrix as a sparse one."
        )
    purposes = ("caller", "callee") if "pattern" in words else ("caller", "callee", "weight")
    # The first line after the comments gives the matrix's dimensions, and is not an edge.
    size_line = next(line for line in sample.lines if not is_comment(line))
    columns = ("row", "column", "value")[: len(purposes)]
    shape = replace(
        sample.shape, columns=columns, separator=WHITESPACE, preamble=frozenset([size_line])
    )
    return _layout(replace(sample, shape=shape), "edges", {r: at for at, r in enumerate(purposes)})
