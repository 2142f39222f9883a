#![doc = include_str!("../../runner/doctests.md")]
