"""Compiled readers of RINEX epochs, plain and Hatanaka-compressed.

Both take the same arguments and write only the wanted satellites and columns:

text        the file, which must end in a newline. Every scan stops at one, so none needs
            another check of its bounds.
start       offset of an epoch line
long_form   RINEX 3 or 4 rather than 2
slots       for each system's letter (ASCII code), its row of `columns`, or −1 to pass it over
columns     for each slot and observation type of the file, its column of `values`, or −1
type_counts for each slot, the number of observation types that its satellites have
time, satellite, values
            outputs, with a row for each line of `text` at least. `satellite` is
            100 · slot + PRN, and a missing value is NaN.
faults      output, shaped like `values`: SOUND, or what is wrong with the value
origins     output: for a row with an IRREGULAR or UNREADABLE value, an offset in that line
row         the first row to write

They return why they stopped, at which offset, and how many rows hold whole epochs. An event
goes back to the caller, since it may bring a new header. So does a damaged epoch, with the
offset of its epoch line, and the caller finds the place to go on from. What is read of one
column or system never depends on which others are wanted.

The two readers share one file with their helpers on purpose. Numba renews a function's cached
machine code only when that function's own file changes, so a helper in another file could change
while its callers went on running the old one.

Formats: RINEX 2.11, 3.05 and 4.00, and Compact RINEX 1.0 and 3.0 (Hatanaka 2008).
"""

import numba
import numpy as np

from nmri.core.arrays import Bytes, Floats, Ints
from nmri.core.compiled import compiled

END, EVENT, CUT_OFF, BAD_EPOCH, BAD_SATELLITE, SHORT_EPOCH, LONG_EPOCH, OUT_OF_STEP = range(8)
# An irregular number is read, but is not laid out as F14.3. A Hatanaka value is unanchored if it
# is a difference from one that was lost.
SOUND, IRREGULAR, UNREADABLE, UNANCHORED = range(4)

_NEWLINE, _SPACE, _AMPERSAND, _MINUS, _POINT, _ZERO, _NINE, _ARROW, _GPS = b"\n &-.09>G"
_RETURN, _STAR, _HASH, _SLASH, _A, _Z = b"\r*#/AZ"
_END_OF_DOS_FILE = 26
_COMMENT = np.frombuffer(b"COMMENT", np.uint8)
_EPOCH_LINE_BYTES = 41 + 3 * 999
_COUNTED_BYTES = 128
_MAX_ORDER = 5
_ORDER = _MAX_ORDER + 1  # where an arc keeps it, after its differences
_ABSENT, _LOST = -1, -2  # in place of the number of differences that an arc has reached
_UNWANTED, _MALFORMED = -1, -2
# The C library finds a line's end many bytes at a time, which pays for the checks for damage.
_memchr = numba.types.ExternalFunction(
    "memchr", numba.types.uintp(numba.types.uintp, numba.types.intc, numba.types.uintp)
)


@compiled
def _at(text: Bytes, offset: int) -> int:
    # An unsigned index spares Numba's test for counting from the end.
    return np.int64(text[np.uint64(offset)])  # type: ignore[return-value]


@compiled
def _next_line(text: Bytes, offset: int) -> int:
    address = np.int64(text.ctypes.data)
    found = _memchr(address + offset, _NEWLINE, max(text.size - offset, 0))
    return np.int64(found) - address + 1 if found else text.size  # type: ignore[return-value]


@compiled
def count_lines(text: Bytes) -> int:
    count = 0
    for start in range(0, text.size, _COUNTED_BYTES):
        # A count that fits in a byte lets the processor compare 32 bytes at once.
        in_part = np.uint8(0)
        for offset in range(start, min(start + _COUNTED_BYTES, text.size)):
            in_part = np.uint8(in_part + (text[np.uint64(offset)] == _NEWLINE))
        count += int(in_part)
    return count


@compiled
def _content_end(text: Bytes, start: int, next_line: int) -> int:
    """Where a line ends without its trailing blanks and line end."""
    end = next_line - 1
    while end > start and _at(text, end - 1) <= _SPACE:
        end -= 1
    return end


@compiled
def _is_comment(text: Bytes, start: int, end: int) -> bool:
    """Splicing programs leave them between epochs, without the event that should announce them."""
    if end - start < 60:
        return False
    matched = 0
    while matched < _COMMENT.size and _at(text, end - 1 - matched) == _COMMENT[-1 - matched]:
        matched += 1
    return matched == _COMMENT.size


@compiled
def _number(text: Bytes, start: int, stop: int) -> float:
    """A fixed-width decimal number: NaN if blank, infinity if malformed."""
    while start < stop and _at(text, start) == _SPACE:
        start += 1
    while stop > start and _at(text, stop - 1) == _SPACE:
        stop -= 1
    if start >= stop:
        return np.nan
    negative = _at(text, start) == _MINUS
    digits, divisor = 0, 0
    for offset in range(start + negative, stop):
        byte = _at(text, offset)
        if _ZERO <= byte <= _NINE:
            digits = digits * 10 + byte - _ZERO
            divisor *= 10
        elif byte == _POINT and divisor == 0:
            divisor = 1
        else:
            return np.inf
    return (-digits if negative else digits) / max(divisor, 1)


@compiled
def _epoch_time(line: Bytes, long_form: bool) -> float:
    """GPS time [s] of a blank-padded epoch line, or NaN if it holds no valid one."""
    shift = 3 if long_form else 0
    year = _number(line, 1, 3 + shift)
    month, day = _number(line, 3 + shift, 6 + shift), _number(line, 6 + shift, 9 + shift)
    hour, minute = _number(line, 9 + shift, 12 + shift), _number(line, 12 + shift, 15 + shift)
    second = _number(line, 15 + shift, 26 + shift)
    if 0 <= year < 100:
        year += 1900 if year >= 80 else 2000
    valid_date = 1980 <= year < 2080 and 1 <= month <= 12 and 1 <= day <= 31
    if not (valid_date and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 61):
        return np.nan
    # Years that begin in March put the leap day last. 2000 is a leap year, so every fourth is.
    years, months = int(year) - (month <= 2), (int(month) + 9) % 12
    days = 365 * years + years // 4 + (153 * months + 2) // 5 + int(day) - 723_141
    return days * 86_400.0 + hour * 3600 + minute * 60 + second


@compiled
def _epoch_flag_and_count(line: Bytes, long_form: bool) -> tuple[int, int]:
    """The event flag and the number of satellites or records; a count of −1 if malformed."""
    column = 31 if long_form else 28
    flag = 0 if line[column] == _SPACE else _at(line, column) - _ZERO
    count = _number(line, column + 1, column + 4)
    if np.isnan(count) and flag > 1:
        count = 0
    # Else a line of observations could pass for an event, and take the lines after it along.
    if flag > 1 and line[column - 2] != _SPACE:
        return 0, -1
    if not (0 <= flag <= 6 and 0 <= count <= 999) or (long_form and line[0] != _ARROW):
        return 0, -1
    return flag, int(count)


@compiled
def _satellite(text: Bytes, offset: int, slots: Ints) -> int:
    """100 · slot + PRN of a three-byte satellite name, where a blank system means GPS."""
    system = _GPS if _at(text, offset) == _SPACE else _at(text, offset)
    tens = 0 if _at(text, offset + 1) == _SPACE else _at(text, offset + 1) - _ZERO
    ones = _at(text, offset + 2) - _ZERO
    if not (_A <= system <= _Z and 0 <= tens <= 9 and 0 <= ones <= 9):
        return _MALFORMED
    slot: int = slots[system]
    return _UNWANTED if slot < 0 else 100 * slot + 10 * tens + ones


@compiled
def _copy_padded(text: Bytes, start: int, stop: int, line: Bytes, at: int, width: int) -> None:
    for index in range(width):
        line[at + index] = _at(text, start + index) if start + index < stop else _SPACE


@compiled
def _is_header_line(text: Bytes, start: int, end: int) -> bool:
    if end - start < 67:
        return False
    first, third = _at(text, start + 60), _at(text, start + 62)
    return (_A <= first <= _Z or first == _HASH) and (_A <= third <= _Z or third == _SLASH)


@compiled
def _is_epoch_line_2(text: Bytes, start: int, end: int) -> bool:
    """Whether a line among RINEX 2's observations is laid out as an epoch or an event."""
    if end - start < 29 or _at(text, start + 26) != _SPACE or _at(text, start + 27) != _SPACE:
        return False
    has_flag = _ZERO <= _at(text, start + 28) <= _NINE
    if has_flag and (end - start == 29 or _at(text, start + 29) == _SPACE):
        return True
    return _at(text, start + 18) == _POINT and _at(text, start + 12) == _SPACE


@compiled
def _is_observation_line(text: Bytes, start: int, end: int, long_form: bool) -> bool:
    """Whether a line in an epoch line's place is left over from the epoch above."""
    if long_form:
        if end - start < 3 or not _A <= _at(text, start) <= _Z:
            return False
        start += 1
    elif end - start > 3 and _at(text, start + 2) != _SPACE and _at(text, start + 3) == _SPACE:
        return False  # a year, since no observation ends there
    for offset in range(start, end):
        byte = _at(text, offset)
        if not (_ZERO <= byte <= _NINE or byte in (_SPACE, _POINT, _MINUS, _STAR)):
            return False
    return True


@compiled
def read_plain(
    text: Bytes,
    start: int,
    long_form: bool,
    slots: Ints,
    columns: Ints,
    type_counts: Ints,
    time: Floats,
    satellite: Ints,
    values: Floats,
    faults: Bytes,
    origins: Ints,
    row: int,
) -> tuple[int, int, int]:
    line = np.empty(_EPOCH_LINE_BYTES + 36, np.uint8)
    per_line = columns.shape[1] if long_form else 5
    lines_each = 1 if long_form else (type_counts.max() + 4) // 5
    offset, last_start, last_row = start, -1, row
    has_blank_records, after_blank, was_after_blank = False, False, True
    while offset < text.size:
        epoch_start, first_row = offset, row
        offset = _next_line(text, epoch_start)
        end = _content_end(text, epoch_start, offset)
        if end == epoch_start:
            after_blank = True
            continue
        if _is_comment(text, epoch_start, end):
            continue
        _copy_padded(text, epoch_start, end, line, 0, 68)
        flag, count = _epoch_flag_and_count(line, long_form)
        if count >= 0 and 2 <= flag <= 5:
            return EVENT, epoch_start, row
        now = _epoch_time(line, long_form)
        if count < 0 or np.isnan(now):
            if last_start >= 0 and _is_observation_line(text, epoch_start, end, long_form):
                return LONG_EPOCH, last_start, last_row
            return BAD_EPOCH, epoch_start, row
        if last_start >= 0:
            # Where records can be blank, a blank line after an epoch may be its last record,
            # pushed out by an extra line. That is not so if the writer leaves one after each.
            if after_blank and has_blank_records and not was_after_blank:
                return LONG_EPOCH, last_start, last_row
            was_after_blank = after_blank
        last_start, last_row, after_blank = epoch_start, row, False
        for listed in range(12, 0 if long_form else count, 12):
            if offset >= text.size:
                return CUT_OFF, epoch_start, first_row
            begin, offset = offset, _next_line(text, offset)
            end = _content_end(text, begin, offset)
            if _is_epoch_line_2(text, begin, end):
                return SHORT_EPOCH, epoch_start, first_row
            _copy_padded(text, begin + 32, end, line, 32 + 3 * listed, 36)

        for index in range(count):
            name = _UNWANTED if long_form else _satellite(line, 32 + 3 * index, slots)
            if name == _MALFORMED:
                return BAD_SATELLITE, epoch_start, first_row
            for part in range(lines_each):
                if offset >= text.size:
                    return CUT_OFF, epoch_start, first_row
                begin, offset = offset, _next_line(text, offset)
                end = _content_end(text, begin, offset)
                while long_form and end == begin:  # only RINEX 2 gives a blank line a meaning
                    if offset >= text.size:
                        return CUT_OFF, epoch_start, first_row
                    begin, offset = offset, _next_line(text, offset)
                    end = _content_end(text, begin, offset)
                if long_form:
                    if _at(text, begin) == _ARROW:
                        return SHORT_EPOCH, epoch_start, first_row
                    name = _satellite(text, begin, slots) if end - begin >= 3 else _MALFORMED
                    if name == _MALFORMED:
                        return BAD_SATELLITE, epoch_start, first_row
                    begin += 3
                elif end == begin:
                    has_blank_records = True
                elif _is_epoch_line_2(text, begin, end) or _is_header_line(text, begin, end):
                    return SHORT_EPOCH, epoch_start, first_row
                if name == _UNWANTED or flag == 6:  # flag 6 lists cycle slips, not observations
                    continue
                if part == 0:
                    time[row], satellite[row] = now, name
                    for column in range(values.shape[1]):
                        values[row, column], faults[row, column] = np.nan, SOUND
                    row += 1
                for field in range(min(per_line, columns.shape[1] - part * per_line)):
                    column = columns[name // 100, part * per_line + field]
                    if column < 0:
                        continue
                    left = begin + 16 * field
                    value = _number(text, left, min(left + 14, end))
                    if np.isinf(value):
                        faults[row - 1, column], origins[row - 1] = UNREADABLE, begin
                    elif value != 0 and not np.isnan(value):
                        values[row - 1, column] = value
                        if (
                            left + 14 > end
                            or _at(text, left + 10) != _POINT
                            or _at(text, left + 13) == _SPACE
                        ):
                            faults[row - 1, column], origins[row - 1] = IRREGULAR, begin
    return END, offset, row


@compiled
def _patch_epoch_line(text: Bytes, start: int, end: int, line: Bytes) -> None:
    """A blank keeps the last epoch line's byte, and an ampersand stands for a blank."""
    for index in range(end - start):
        byte = _at(text, start + index)
        if byte != _SPACE:
            line[index] = _SPACE if byte == _AMPERSAND else byte


@compiled
def _is_stray_blank(text: Bytes, offset: int, fresh_mark: int) -> bool:
    """Whether an epoch line or the end follows, past any more blank lines from `offset` on.

    A blank line in an epoch line's place may also repeat the last epoch. Its observations then
    follow, which begin near the margin, whereas the changes to a date stand further in.
    """
    for _ in range(3):  # more blank lines than that are no epoch either
        if offset >= text.size:
            break
        following = _next_line(text, offset)
        end = _content_end(text, offset, following)
        if end > offset:
            indent = 0
            while _at(text, offset + indent) == _SPACE:
                indent += 1
            return indent >= 8 or _at(text, offset) == fresh_mark
        offset = following
    return True


@compiled
def _has_date_columns(line: Bytes, long_form: bool) -> bool:
    """Whether the blanks of a date are in place, which a patch by any other line would fill."""
    shift = 3 if long_form else 0
    for column in range(3 + shift, 13 + shift, 3):
        if _at(line, column) != _SPACE:
            return False
    return long_form or _at(line, 0) == _SPACE


@compiled
def _is_one_word(text: Bytes, start: int, end: int) -> bool:
    while start < end and _at(text, start) > _SPACE:
        start += 1
    return start == end


@compiled
def _are_flags(text: Bytes, start: int, end: int, n_types: int) -> bool:
    """Whether the rest of a line can be flags, and not numbers that a stray blank pushed there."""
    if end - start > 2 * n_types:
        return False
    while start < end and _at(text, start) >= _SPACE and _at(text, start) != _MINUS:
        start += 1
    return start >= end


@compiled
def _lose(
    values: Floats, faults: Bytes, row: int, columns: Ints, first_field: int, fault: int
) -> None:
    """Take back a row's values from one field of the file on."""
    for field in range(first_field, columns.size):
        if columns[field] >= 0:
            values[row, columns[field]] = np.nan
            if faults[row, columns[field]] != UNREADABLE:
                faults[row, columns[field]] = fault


@compiled
def read_hatanaka(
    text: Bytes,
    start: int,
    long_form: bool,
    slots: Ints,
    columns: Ints,
    type_counts: Ints,
    time: Floats,
    satellite: Ints,
    values: Floats,
    faults: Bytes,
    origins: Ints,
    row: int,
) -> tuple[int, int, int]:
    line = np.full(_EPOCH_LINE_BYTES, _SPACE, np.uint8)
    names_at = 41 if long_form else 32
    fresh_mark = _ARROW if long_form else _AMPERSAND
    n_names = 100 * columns.shape[0]
    arcs = np.zeros((n_names, values.shape[1], _ORDER + 1), np.int64)
    # Unwanted fields are followed too, since damage often shows only in a neighbouring field.
    depths = np.full((n_names, type_counts.max()), _ABSENT, np.int64)
    last_seen, row_of = np.full(n_names, -1, np.int64), np.zeros(n_names, np.int64)
    offset, epoch, last_start, last_row = start, 0, -1, row
    while offset < text.size:
        epoch_start, first_row = offset, row
        offset = _next_line(text, epoch_start)
        end = _content_end(text, epoch_start, offset)
        first_byte = _at(text, epoch_start)
        if (long_form and first_byte == _AMPERSAND) or first_byte == _END_OF_DOS_FILE:
            continue
        if _is_comment(text, epoch_start, end):
            continue
        if end == epoch_start and _is_stray_blank(text, offset, fresh_mark):
            continue
        epoch += 1
        if first_byte == fresh_mark:
            line[:] = _SPACE
            epoch += 2  # so that no arc runs on from the epoch before
            last_start = -1  # which is whole, as this line is in its place
        flag, count, now = 0, -1, np.nan
        if end - epoch_start <= _EPOCH_LINE_BYTES:
            _patch_epoch_line(text, epoch_start, end, line)
            flag, count = _epoch_flag_and_count(line, long_form)
            now = _epoch_time(line, long_form)
        if count >= 0 and flag > 1 and first_byte == fresh_mark:
            return EVENT, epoch_start, row
        is_epoch = count >= 0 and flag <= 1 and not np.isnan(now)
        if not (is_epoch and _has_date_columns(line, long_form)):
            if last_start < 0 or _is_header_line(text, epoch_start, end):
                return BAD_EPOCH, epoch_start, row
            return OUT_OF_STEP, last_start, last_row
        if offset >= text.size:
            return CUT_OFF, epoch_start, row
        # After a lost line, the first satellite's stands in the place of the receiver's clock.
        begin, offset = offset, _next_line(text, offset)
        if not _is_one_word(text, begin, _content_end(text, begin, offset)):
            if last_start < 0:
                return OUT_OF_STEP, epoch_start, row
            return OUT_OF_STEP, last_start, last_row
        last_start, last_row = epoch_start, row

        for index in range(count):
            if offset >= text.size:
                return CUT_OFF, epoch_start, first_row
            if _at(text, offset) == fresh_mark:
                return SHORT_EPOCH, epoch_start, first_row
            name = _satellite(line, names_at + 3 * index, slots)
            if name == _MALFORMED:
                return BAD_SATELLITE, epoch_start, first_row
            if name == _UNWANTED:
                offset = _next_line(text, offset)
                continue
            if last_seen[name] != epoch - 1:
                depths[name, :] = _ABSENT
            time[row], satellite[row] = now, name
            for column in range(values.shape[1]):
                values[row, column], faults[row, column] = np.nan, SOUND
            begin, slot, own = offset, np.uint64(name // 100), np.uint64(name)
            n_types = type_counts[slot]
            first_lost, lacks_start = n_types, False
            for field in range(n_types):
                byte = _at(text, offset)
                if byte <= _SPACE:
                    depths[own, field] = _ABSENT
                    offset += byte == _SPACE
                    continue
                column = columns[slot, field] if field < columns.shape[1] else -1
                depth = depths[own, field]
                if _at(text, offset + 1) == _AMPERSAND and _ZERO <= byte <= _ZERO + _MAX_ORDER:
                    if column >= 0:
                        arcs[own, np.uint64(column), _ORDER] = byte - _ZERO
                    depth = 0
                    offset += 2
                elif depth >= 0 and column >= 0:
                    depth = min(depth + 1, arcs[own, np.uint64(column), _ORDER])
                negative = _at(text, offset) == _MINUS
                offset += negative
                digits_start, number = offset, 0
                byte = _at(text, offset)
                while _ZERO <= byte <= _NINE:
                    number = number * 10 + byte - _ZERO
                    offset += 1
                    byte = _at(text, offset)
                is_ended = byte in (_SPACE, _NEWLINE)
                if byte == _RETURN:
                    is_ended = _at(text, offset + 1) <= _RETURN
                if not (is_ended and 0 < offset - digits_start <= 18):
                    first_lost = field  # with those after it, as a blank may be what was garbled
                    break
                if depth == _ABSENT:
                    first_lost, lacks_start = 0, True
                    break
                offset += byte == _SPACE
                depths[own, field] = depth
                if column < 0:
                    continue
                if depth == _LOST:
                    faults[row, column] = UNANCHORED
                    continue
                number = -number if negative else number
                arcs[own, np.uint64(column), depth] = number
                for level in range(depth - 1, -1, -1):
                    number += arcs[own, np.uint64(column), np.uint64(level)]
                    arcs[own, np.uint64(column), np.uint64(level)] = number
                if number != 0:
                    values[row, column] = number / 1000
            if _at(text, offset) == _NEWLINE:
                offset += 1
            else:
                flags_start, offset = offset, _next_line(text, offset)
                end = _content_end(text, flags_start, offset)
                if first_lost == n_types and not _are_flags(text, flags_start, end, n_types):
                    first_lost = 0
            if first_lost < n_types:
                depths[name, first_lost:] = _LOST
                _lose(values, faults, row, columns[slot], first_lost, UNREADABLE)
                origins[row] = begin
                # The start may be lacking because the satellite's last line was cut short.
                if lacks_start and last_seen[name] >= epoch - 1:
                    _lose(values, faults, row_of[name], columns[slot], 0, UNANCHORED)
            last_seen[name], row_of[name] = epoch, row
            row += 1
    return END, offset, row
