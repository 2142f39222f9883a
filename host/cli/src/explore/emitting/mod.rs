//! `--emit`: puts a file of tests where cargo finds it, checked and formatted.

mod check;
mod destination;
mod test_file;

pub use destination::Destination;
