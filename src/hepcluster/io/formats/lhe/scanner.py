"""The compiled pass over the text of events.

Real files are seldom well-formed XML, so this looks only for the few tags that matter. Every text
must end in `>`: that byte stops each loop below, in place of a check of bounds.
"""

from fractions import Fraction
from typing import TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.kernels import kernel

Text: TypeAlias = NDArray[np.uint8]

# What stopped the pass.
FINE, BAD_EVENT_LINE, BAD_PARTICLE, SPARE_PARTICLE, BAD_WEIGHT = range(5)
UNCLOSED, OUTSIDE, JOINED, ZEROS = range(5, 9)
# The rows of `state`, which carries over from one text to the next.
IN_GROUP, GROUP_COUNTED, CLOSED = range(3)
# The columns of `marks`. An event that continues a group is no draw of its own, and one whose
# weights have the tags of the event before is not relabelled.
PARTICLES, VALUES, IS_DRAW, RELABELLED = range(4)
# The columns of `heads`. `TRIALS` is NaN where the event gives none.
PROCESS, WEIGHT, TRIALS = range(3)
EVENT_NUMBERS, PARTICLE_NUMBERS = 6, 13
_WHOLE_NUMBERS = 6
# The numbers of a particle's line that are kept: IDUP, ISTUP, and PUP(1) to PUP(4).
KEPT = (0, 1, 6, 7, 8, 9)

_LESS, _MORE, _HASH, _SLASH, _STAR, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b"<>#/*+-.09"
_SPACE, _TAB, _LINE_FEED, _RETURN, _QUOTE, _APOSTROPHE, _BANG, _EQUALS = b" \t\n\r\"'!="
_D, _E, _I, _N, _W = b"deinw"
_LOWER_CASE = 32
_NOT_FOUND = -1


def _word(letters: bytes) -> Text:
    return np.frombuffer(letters, np.uint8)


_EVENT, _END_EVENT = _word(b"<event"), _word(b"</event")
_GROUP, _END_GROUP = _word(b"<eventgroup"), _word(b"</eventgroup")
_FILE, _INIT = _word(b"<LesHouchesEvents"), _word(b"<init")
# Scripts that merge files have misspelt the rest of this tag.
_END_FILE = _word(b"</LesHouches")
_COMMENT, _END_COMMENT = _word(b"<!--"), _word(b"-->")
_CDATA, _END_CDATA = _word(b"<![CDATA["), _word(b"]]>")
_WGT, _WEIGHT, _WEIGHTS = _word(b"<wgt"), _word(b"<weight"), _word(b"<weights")
_TRIALS = _word(b"trials")
POWHEG_WEIGHT = b"#new weight,renfact,facfact,pdf1,pdf2"
_POWHEG_WEIGHT = _word(POWHEG_WEIGHT)

# A mantissa stops growing at 18 digits, which an int64 holds.
_FULL_MANTISSA = 10**17
# Up to these, both the mantissa and the power of ten are exact as floats.
_EXACT_MANTISSA, _EXACT_POWER = 2**53, 22
# Powers of ten as the sum of two floats, as far as neither underflows.
_MAX_POWER = 280
_POWERS = [Fraction(10) ** power for power in range(-_MAX_POWER, _MAX_POWER + 1)]
_HIGH = np.array([float(power) for power in _POWERS])
_LOW = np.array([float(power - Fraction(float(power))) for power in _POWERS])
_SPLITTER = 2.0**27 + 1

# Only kernels call the steps.
_step, _inlined = kernel(no_cpython_wrapper=True), kernel(no_cpython_wrapper=True, forceinline=True)


@_inlined
def _decimal(mantissa: int, power: int) -> float:
    """mantissa * 10**power, rounded once.

    Small cases are exact (Clinger, 1990). The rest use Dekker's product of two floats, good to
    1e-30, so only a number that close to halfway between two floats can round the other way.
    """
    high = float(mantissa)
    if mantissa <= _EXACT_MANTISSA and abs(power) <= _EXACT_POWER:
        ten: float = _HIGH[_MAX_POWER + abs(power)]
        return high * ten if power >= 0 else high / ten
    if mantissa == 0:
        return 0.0
    near = min(max(power, -_MAX_POWER), _MAX_POWER)
    ten, ten_low = _HIGH[_MAX_POWER + near], _LOW[_MAX_POWER + near]
    a = _SPLITTER * high - (_SPLITTER * high - high)
    b = _SPLITTER * ten - (_SPLITTER * ten - ten)
    product = high * ten
    error = ((a * b - product) + a * (ten - b) + (high - a) * b) + (high - a) * (ten - b)
    value = product + (error + high * ten_low + float(mantissa - int(high)) * ten)
    return float(value * _HIGH[_MAX_POWER + min(max(power - near, -_MAX_POWER), _MAX_POWER)])


@_inlined
def _byte(text: Text, at: int) -> int:
    return int(text[np.uint64(at)])  # An unsigned index spares the test for a negative one.


@_inlined
def _is_space(byte: int) -> bool:
    return byte == _SPACE or _TAB <= byte <= _RETURN


@_inlined
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@_inlined
def _starts(text: Text, at: int, word: Text) -> bool:
    for offset in range(len(word)):  # noqa: SIM110 (numba has no generators here)
        if _byte(text, at + offset) != word[offset]:
            return False
    return True


@_inlined
def _is_tag(text: Text, at: int, word: Text) -> bool:
    if not _starts(text, at, word):
        return False
    after = _byte(text, at + len(word))
    return bool(after in (_MORE, _SLASH) or _is_space(after))


@_step
def _not_finite(text: Text, at: int) -> tuple[float, int]:
    """NaN, Inf or Infinity, or the stars with which Fortran fills a field that is too narrow."""
    end = at
    while _byte(text, end) == _STAR:
        end += 1
    if end > at:
        return np.nan, end
    while ord("a") <= _byte(text, end) | _LOWER_CASE <= ord("z"):
        end += 1
    if end - at == 3 and _byte(text, at) | _LOWER_CASE == _N == _byte(text, at + 2) | _LOWER_CASE:
        return np.nan, end
    if (
        end - at in (3, 8)
        and _byte(text, at) | _LOWER_CASE == _I
        and _byte(text, at + 1) | _LOWER_CASE == _N
    ):
        return np.inf, end
    return 0.0, _NOT_FOUND


@kernel(forceinline=True)
def number(text: Text, at: int) -> tuple[float, int]:
    """The number that starts here, and where it ends (-1 if there is none).

    Fortran writes `1.0D+02`, drops the letter in `1.0-102`, and may leave no space before a sign.
    """
    sign = -1.0 if _byte(text, at) == _MINUS else 1.0
    if _byte(text, at) == _MINUS or _byte(text, at) == _PLUS:
        at += 1
    first, mantissa, power = at, 0, 0
    while _is_digit(_byte(text, at)):
        if mantissa < _FULL_MANTISSA:
            mantissa = 10 * mantissa + (_byte(text, at) - _ZERO)
        else:
            power += 1
        at += 1
    has_point = _byte(text, at) == _POINT
    if has_point:
        at += 1
        while _is_digit(_byte(text, at)):
            if mantissa < _FULL_MANTISSA:
                mantissa = 10 * mantissa + (_byte(text, at) - _ZERO)
                power -= 1
            at += 1
    if at == first:
        value, at = _not_finite(text, at)
        return sign * value, at
    if has_point and at == first + 1:
        return 0.0, _NOT_FOUND
    has_letter = _byte(text, at) | _LOWER_CASE == _E or _byte(text, at) | _LOWER_CASE == _D
    if has_letter or (has_point and (_byte(text, at) == _MINUS or _byte(text, at) == _PLUS)):
        at += has_letter
        is_small = _byte(text, at) == _MINUS
        if is_small or _byte(text, at) == _PLUS:
            at += 1
        first, exponent = at, 0
        while _is_digit(_byte(text, at)) and at < first + 4:
            exponent = 10 * exponent + (_byte(text, at) - _ZERO)
            at += 1
        if at == first or not (has_letter or at == first + 3):
            return 0.0, _NOT_FOUND
        power += -exponent if is_small else exponent
    after = _byte(text, at)
    if not (
        _is_space(after)
        or after in (_LESS, _HASH, _QUOTE, _APOSTROPHE, _MORE)
        or (has_letter and after in (_MINUS, _PLUS))
    ):
        return 0.0, _NOT_FOUND
    return sign * _decimal(mantissa, power), at


@_step
def _row(text: Text, at: int, row: Floats) -> int:
    """Fill the row with numbers that end a line, and return where they end."""
    for column in range(len(row)):
        while _is_space(_byte(text, at)):
            at += 1
        row[column], at = number(text, at)
        if at == _NOT_FOUND:
            return at
    while _byte(text, at) == _SPACE or _byte(text, at) == _TAB:
        at += 1
    return at if _byte(text, at) in (_LINE_FEED, _RETURN, _LESS, _HASH) else _NOT_FOUND


@_step
def _is_particle(text: Text, at: int, row: Floats) -> bool:
    """Whether a particle's line starts here, as opposed to a generator's other numbers."""
    end = _row(text, at, row)
    if end == _NOT_FOUND or abs(row[1]) not in (1.0, 2.0, 3.0, 9.0):
        return False
    for column in range(_WHOLE_NUMBERS):
        if row[column] != np.floor(row[column]):
            return False
    for place in range(at, end):  # noqa: SIM110
        if _byte(text, place) in (_LINE_FEED, _RETURN):
            return False
    return True


@_step
def _past_comment(text: Text, at: int) -> int:
    """The end of the comment that starts here: `at` if none does, -1 if the text ends first."""
    if _byte(text, at) == _HASH:
        for end in range(at, len(text)):
            if _byte(text, end) == _LINE_FEED or _byte(text, end) == _RETURN:
                # An event may end on the line of a comment.
                last = end - len(_END_EVENT) - 1
                shared = last > at + 1 and _starts(text, last, _END_EVENT)
                return last if shared and _byte(text, last - 2) != _HASH else end
        return _NOT_FOUND
    if _byte(text, at) != _LESS or _byte(text, at + 1) != _BANG:
        return at
    is_comment = _starts(text, at, _COMMENT)
    if not (is_comment or _starts(text, at, _CDATA)):
        return at
    for end in range(at + len(_COMMENT), len(text)):
        if _starts(text, end, _END_COMMENT if is_comment else _END_CDATA):
            return end + len(_END_COMMENT)
    return _NOT_FOUND


@_inlined
def _next_content(text: Text, at: int) -> int:
    """Skip spaces and comments; -1 if the text ends first."""
    while 0 <= at < len(text):
        while _is_space(_byte(text, at)):
            at += 1
        if _byte(text, at) != _HASH and _byte(text, at) != _LESS:
            return at
        end = _past_comment(text, at)
        if end == at:
            return at
        at = end
    return _NOT_FOUND


@_inlined
def _past_tag(text: Text, at: int) -> int:
    """The end of a tag, whose quoted values may hold a `>`; -1 if the text ends within it."""
    quote = 0
    for end in range(at, len(text)):
        byte = _byte(text, end)
        if quote:
            if byte in (quote, _LINE_FEED, _RETURN):
                quote = 0
        elif byte == _MORE:
            return end + 1 if end + 1 < len(text) else _NOT_FOUND
        elif byte in (_QUOTE, _APOSTROPHE):
            quote = byte
    return _NOT_FOUND


@_step
def _trials(text: Text, start: int, stop: int) -> float:
    """The attribute with which Sherpa counts the attempts that an event took."""
    for at in range(start + 1, stop):
        if _is_space(_byte(text, at - 1)) and _starts(text, at, _TRIALS):
            at += len(_TRIALS)
            while _byte(text, at) in (_EQUALS, _QUOTE, _APOSTROPHE, _SPACE):
                at += 1
            value, end = number(text, at)
            return np.nan if end == _NOT_FOUND else value
    return np.nan


@_step
def _relabelled(text: Text, labels: Ints, before: int, first: int, stop: int) -> bool:
    """Whether the weights from `first` to `stop` have other tags than those from `before` on."""
    if before < 0 or stop - first != first - before:
        return True
    for new in range(first, stop):
        old = new - first + before
        size = labels[new, 1] - labels[new, 0]
        if size != labels[old, 1] - labels[old, 0]:
            return True
        left, right, differences = labels[new, 0], labels[old, 0], 0
        for offset in range(size):
            differences |= _byte(text, left + offset) ^ _byte(text, right + offset)
        if differences:
            return True
    return False


@_step
def _weights(
    text: Text, at: int, values: Floats, labels: Ints, count: int, row: Floats
) -> tuple[int, int, int]:
    """Read what follows an event's particles. Returns the fault, the place, and the new count.

    The place is past `</event>`, or -1 if the text ends first. Each value's label is the range of
    its tag, which is empty for all but the first value of a list.
    """
    while 0 <= at < len(text):
        byte = _byte(text, at)
        if byte in (_LINE_FEED, _RETURN):
            while _is_space(_byte(text, at)):
                at += 1
            # Where the text between two events is lost, the second one's particles show up here.
            if _byte(text, at) != _LESS and _is_particle(text, at, row):
                return UNCLOSED, at, count
        elif byte > _LESS or (byte != _LESS and byte != _HASH and byte != 0):
            at += 1
        elif byte == 0:
            return ZEROS, at, count
        elif byte == _HASH:
            if _starts(text, at, _POWHEG_WEIGHT):
                end = at + len(_POWHEG_WEIGHT)
                labels[count, 0], labels[count, 1] = at, end
                while _byte(text, end) == _SPACE or _byte(text, end) == _TAB:
                    end += 1
                values[count], end = number(text, end)
                if end == _NOT_FOUND:
                    return BAD_WEIGHT, at, count
                count += 1
            in_word = _byte(text, at - 1) > _SPACE and not _is_digit(_byte(text, at - 1))
            at = at + 1 if in_word else _past_comment(text, at)
        elif _byte(text, at + 1) == _W and (
            _is_tag(text, at, _WGT) or _is_tag(text, at, _WEIGHT) or _is_tag(text, at, _WEIGHTS)
        ):
            tag, at = at, _past_tag(text, at)
            first, label_end = count, at
            if at == _NOT_FOUND or _byte(text, at - 2) == _SLASH:
                continue
            at = _next_content(text, at)
            while at != _NOT_FOUND and _byte(text, at) != _LESS:
                labels[count, 0], labels[count, 1] = tag, label_end
                values[count], at = number(text, at)
                if at == _NOT_FOUND:
                    return BAD_WEIGHT, tag, count
                at, count, label_end = _next_content(text, at), count + 1, tag
            if at == _NOT_FOUND:
                break
            is_closed = _byte(text, at + 1) == _SLASH and _byte(text, at + 2) == _W
            if not is_closed or (count > first + 1 and _starts(text, tag, _WGT)):
                return BAD_WEIGHT, tag, count
            at += 1
        elif _byte(text, at + 1) == _BANG:
            end = _past_comment(text, at)
            at = at + 1 if end == at else end
        elif _is_tag(text, at, _END_EVENT):
            return FINE, at + len(_END_EVENT), count
        elif _starts(text, at, _EVENT) or _starts(text, at, _END_FILE):
            if _is_tag(text, at, _EVENT) or _byte(text, at + 1) == _SLASH:
                return UNCLOSED, at, count
            at += 1
        else:
            at += 1
    return FINE, _NOT_FOUND, count


@_step
def _next_event(text: Text, at: int, state: Ints, row: Floats) -> tuple[int, int, bool]:
    """Pass over what lies between events. Returns the fault, the place, and if one starts there."""
    while at < len(text):
        byte = _byte(text, at)
        if byte == 0 and not state[CLOSED]:
            return ZEROS, at, False
        end = _past_comment(text, at)
        if end == _NOT_FOUND:
            return FINE, at, False
        if end > at:
            # An `</event>` that ends a comment's line is here part of the comment.
            at = end + 1 if byte == _HASH and _byte(text, end) == _LESS else end
            continue
        if byte == _LESS:
            if _is_tag(text, at, _EVENT):
                return (JOINED if state[CLOSED] else FINE), at, True
            if _starts(text, at, _FILE) or _is_tag(text, at, _INIT):
                return JOINED, at, False
            if _is_tag(text, at, _GROUP):
                state[IN_GROUP], state[GROUP_COUNTED] = 1, 0
            elif _is_tag(text, at, _END_GROUP):
                state[IN_GROUP] = 0
            elif _starts(text, at, _END_FILE):
                state[CLOSED] = 1
            elif _starts(text, at, _WGT) or _is_tag(text, at, _END_EVENT):
                return OUTSIDE, at, False
        elif (
            _is_space(byte)
            and not _is_space(_byte(text, at + 1))
            and _is_particle(text, at + 1, row)
        ):
            return OUTSIDE, at, False
        at += 1
    return FINE, at, False


# Declared types spare a second compilation of each step, for the literal 0.
@kernel(unrolls=True, locals=dict.fromkeys(("at", "count", "before"), numba.int64))
def scan_events(
    text: Text,
    state: Ints,
    marks: Ints,
    heads: Floats,
    particles: Floats,
    values: Floats,
    labels: Ints,
    row: Floats,
) -> tuple[int, int, int]:
    """Fill the arrays with the whole events of a text.

    Returns the fault, its place or else that of the first byte not yet used, and the number of
    events. The arrays must hold as many entries as the text could: see `events._Parser`.
    """
    at, events, lines, count, before = 0, 0, 0, 0, -1
    while True:
        fault, start, found = _next_event(text, at, state, row)
        if fault != FINE or not found:
            return fault, start, events
        body = _past_tag(text, start)
        at = _next_content(text, body)
        if at == _NOT_FOUND:
            return FINE, start, events
        line, at = at, _row(text, at, row[:EVENT_NUMBERS])
        if at == _NOT_FOUND or not 0 <= row[0] <= 1e9 or row[0] != int(row[0]):
            return BAD_EVENT_LINE, line, events
        size = int(row[0])
        heads[events, PROCESS], heads[events, WEIGHT] = row[1], row[2]
        heads[events, TRIALS] = _trials(text, start, body)
        for _ in range(size):
            line = _next_content(text, at)
            if line == _NOT_FOUND:
                return FINE, start, events
            at = _row(text, line, row)
            if at == _NOT_FOUND or not (abs(row[0]) + abs(row[1]) < 2.0**53):
                return BAD_PARTICLE, line, events
            if row[0] != int(row[0]) or row[1] != int(row[1]):
                return BAD_PARTICLE, line, events
            for column in range(len(KEPT)):
                particles[column, lines] = row[KEPT[column]]
            lines += 1
        line = _next_content(text, at)
        if line != _NOT_FOUND and _is_particle(text, line, row):
            return SPARE_PARTICLE, line, events
        first = count
        fault, at, count = _weights(text, at, values, labels, count, row)
        if fault != FINE:
            return fault, at, events
        if at == _NOT_FOUND:
            return FINE, start, events
        marks[events, PARTICLES], marks[events, VALUES] = size, count - first
        marks[events, IS_DRAW] = not (state[IN_GROUP] and state[GROUP_COUNTED])
        marks[events, RELABELLED] = _relabelled(text, labels, before, first, count)
        state[GROUP_COUNTED], before, events = 1, first, events + 1
