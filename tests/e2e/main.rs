//! The end-to-end tests, as one binary.

mod cache;
mod cargo;
mod doctor;
mod embedding;
mod fuzz;
mod host_moles;
mod init;
mod inputs;
mod rewriter;
mod runner;
mod scarcity;
mod sdk;
mod terminal;
mod traces;
mod world;
