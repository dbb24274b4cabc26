"""The stage that turns the archive into flags, segments, NMRI, snow and soil.

Deriving is a pure function of one station's history and the settings, and is redone in full for
each release. The flow's process only hands out the archive's packed chunks (`blocks`). Workers
decode them into `batches`, derive the `ground` and the `index` of each, and pack what is `derived`.
"""
