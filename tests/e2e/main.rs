//! The end-to-end tests, as one binary.

mod cache;
mod cargo;
mod embedding;
mod host_moles;
mod inputs;
mod rewriter;
mod runner;
mod sdk;
mod traces;
mod world;
