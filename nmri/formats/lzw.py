"""Unix `compress` (.Z).

Undoing it was most of the time that a station-day takes. This decoder copies each string from
where it last stood in the output, eight bytes at a time, instead of following its chain of
prefixes. It also learns the expanded size without holding the output, so a bomb costs no memory.
"""

import numpy as np

from nmri.core.arrays import Array, Bytes
from nmri.core.compiled import compiled

_HEADER_BYTES, _WORD = 3, 8
_LITERALS, _CLEAR = 256, 256
_USUAL_RATIO = 8  # RINEX reaches 2 to 6


def decompress(data: bytes, limit: int) -> bytes | None:
    """The expanded bytes, or None if they would be more than `limit`.

    The format has no end mark, so a cut-off stream simply gives its beginning.
    """
    if len(data) < _HEADER_BYTES or not 9 <= (max_bits := data[2] & 0x1F) <= 16:
        raise ValueError("its header is damaged")
    codes = _words(np.frombuffer(data + bytes(_WORD), np.uint8, offset=_HEADER_BYTES))
    n_bits, has_clear = 8 * (len(data) - _HEADER_BYTES), bool(data[2] & 0x80)
    room = _USUAL_RATIO * len(data)
    while True:
        # The 256 one-byte strings stand before the output, so every code is a copy.
        output = np.empty(_LITERALS + room + _WORD, np.uint8)
        output[:_LITERALS] = np.arange(_LITERALS)
        size = _decode(codes, n_bits, max_bits, has_clear, output, _words(output))
        if size < 0:
            raise ValueError(f"it is damaged near byte {_HEADER_BYTES - size}")
        if size > limit:
            return None
        if size <= room:
            return output[_LITERALS : _LITERALS + size].tobytes()
        room = size


def _words(buffer: Bytes) -> Array:
    """The eight bytes from each offset, as one number."""
    return np.ndarray((buffer.size - _WORD + 1,), "<u8", buffer, strides=(1,))


@compiled
def _decode(
    codes: Array, n_bits: int, max_bits: int, has_clear: bool, output: Bytes, words: Array
) -> int:
    """The expanded size, even if `output` is too small for it; negative at a damaged byte."""
    starts, lengths = np.arange(1 << 16), np.ones(1 << 16, np.int32)
    first_free, table_size = _LITERALS + has_clear, 1 << max_bits
    free, width, widen_at = first_free, 9, 512
    bit, width_since, end, last_length = 0, 0, _LITERALS, 0
    while bit + width <= n_bits:
        code = np.int64(codes[np.uint64(bit >> 3)] >> np.uint64(bit & 7)) & ((1 << width) - 1)
        bit += width
        clears = has_clear and code == _CLEAR
        if not clears:
            if last_length and free < table_size:
                starts[free], lengths[free] = end - last_length, last_length + 1
                free += 1
            if code >= free:
                return -(bit >> 3)
            start, last_length = starts[np.uint64(code)], lengths[np.uint64(code)]
            if end + last_length + _WORD <= output.size:
                words[np.uint64(end)] = words[np.uint64(start)]
                for done in range(_WORD, last_length, _WORD):
                    words[end + done] = words[start + done]
                if start + last_length > end:  # the newest string ends in its own first byte
                    output[end + last_length - 1] = output[end]
            end += last_length
        if clears or free >= widen_at:
            bit += (width_since - bit) % (8 * width)  # codes are written in groups of eight
            width_since = bit
            if clears:
                free, width, widen_at, last_length = first_free, 9, 512, 0
            else:
                width += 1
                widen_at = 1 << 20 if width >= max_bits else 1 << width
    return end - _LITERALS
