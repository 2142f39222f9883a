//! The end-to-end tests, as one binary.

mod cache;
mod cargo;
mod inputs;
mod rewriter;
mod runner;
mod sdk;
mod world;
