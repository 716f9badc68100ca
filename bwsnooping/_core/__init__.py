"""The compiled core, built from csrc/: loops over arrays, without policy."""
