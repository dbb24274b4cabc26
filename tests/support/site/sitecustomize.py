"""Puts every process that the tests start under the loopback guard."""

import loopback_guard

loopback_guard.install()
