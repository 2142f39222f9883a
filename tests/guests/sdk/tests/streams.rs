//! Files and sockets, whose methods come prebuilt and do not all go through `read`.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use moles::{Behavior, behave, expect, fake, mole};

fn replying(reply: &'static str) -> TcpStream {
    let (stream, mut reply) = (fake::<TcpStream>(), reply.as_bytes());
    mole!(<TcpStream as Read>::read, on = &stream, move |_, buffer| reply.read(buffer));
    stream
}

#[test]
fn every_way_to_read_reaches_a_mole_on_read() {
    let (first, second) = (replying("a\nb"), replying("c"));
    let lines: Vec<_> = BufReader::new(first).lines().map(Result::unwrap).collect();
    assert_eq!(
        (lines, std::io::read_to_string(second).unwrap()),
        (vec!["a".into(), "b".to_owned()], "c".into())
    );
    let mut buffer = [0; 2];
    let count = replying("de").read_vectored(&mut [std::io::IoSliceMut::new(&mut buffer)]);
    assert_eq!((count.unwrap(), &buffer), (2, b"de"));
}

#[test]
fn so_it_does_for_a_real_file_until_the_mole_is_detached() {
    let whole = || std::io::read_to_string(File::open("Cargo.toml").unwrap());
    let broken = mole!(<File as Read>::read, |_, _| Err(std::io::Error::other("bad sector")));
    assert_eq!(whole().unwrap_err().to_string(), "bad sector");
    assert!(BufReader::new(File::open("Cargo.toml").unwrap()).fill_buf().is_err());
    let own = mole!(<File as Read>::read_to_string, |_, _| Ok(0));
    assert_eq!(whole().unwrap(), "");
    own.detach();
    broken.detach();
    assert!(whole().unwrap().contains("[package]"));
}

/// fails: unexpected call
#[test]
fn a_read_that_is_forbidden() {
    expect!(<File as Read>::read).never();
    let _ = File::open("Cargo.toml").unwrap().read_to_end(&mut Vec::new());
}

#[test]
#[should_panic(expected = "`<std::fs::File as std::io::Write>::write` is not implemented")]
fn a_fake_file_is_strict() {
    let _ = fake::<File>().write_all(b"x");
}

#[test]
#[should_panic(expected = "`std::fs::File::sync_all` is not implemented")]
fn so_are_its_own_methods() {
    let _ = fake::<File>().sync_all();
}

#[test]
#[should_panic(expected = "read_buf` is not implemented: give `read` a mole")]
fn and_so_is_a_reference_to_it() {
    let _ = BufReader::new(&fake::<File>()).fill_buf();
}

#[test]
fn real_files_work_beside_a_fake() {
    let mut partial = fake::<File>();
    behave(&partial, Behavior::Fallthrough);
    assert!(partial.write(b"x").is_err());
    let _strict = fake::<File>();
    File::create("new").unwrap().write_all(b"x").unwrap();
    assert_eq!(std::io::read_to_string(File::open("new").unwrap()).unwrap(), "x");
}
