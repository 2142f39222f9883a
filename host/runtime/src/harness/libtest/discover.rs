//! Lists a libtest binary's tests in two ways, and compares the lists.
//!
//! The test descriptors in its memory give each test's function, but their layout is not stable. The
//! binary's own `--list` is stable, but gives only names.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use molerun_support::lock;
use molerun_world::Stream;
use serde::{Deserialize, Serialize};

use super::descriptors::Decoder;
use crate::api::Instance;
use crate::catalog::rust::layouts::Buffer;
use crate::catalog::rust::libtest::{self, Entry};
use crate::dispatch::{Call, Layer};
use crate::error::Error;
use crate::harness::suite::{Discovery, Test};

/// The tests of a libtest binary, in the form in which they are cached.
#[derive(Serialize, Deserialize)]
pub(super) struct Listing {
    /// The tests, sorted by name.
    pub tests: Vec<Test>,
    /// The flags that rustdoc built into merged doctests. None for any other suite.
    pub doctest_args: Option<Vec<String>>,
}

/// Lists the tests of a libtest binary. None if the module links libtest and does not hand it any
/// tests.
///
/// The list from a run with no options is preferred, and only that one is cached. A mole on
/// `env::var` or on a write would disturb libtest's own listing. The user's options are used if the
/// module needs them before it reaches libtest, as when a constructor calls an import.
pub(super) fn listing(discovery: &Discovery<'_>) -> Result<Option<Listing>, Error> {
    let module = discovery.module;
    let plain = module.cached("tests", || {
        let found = discover(&Discovery::new(module))?;
        Ok(found.inspect(|listing| module.note_test_count(listing.tests.len())))
    });
    let may_differ = module.has_host_moles() || !discovery.settings.globals.is_empty();
    match plain {
        Ok(Some(plain)) if may_differ && finds_other_tests(discovery, &plain) => {
            discover(discovery)
        }
        Ok(plain) => Ok(plain),
        Err(_) => discover(discovery),
    }
}

/// Whether a test binary that is run with the user's options hands libtest other tests than `plain`,
/// the list from a run with no options.
fn finds_other_tests(discovery: &Discovery<'_>, plain: &Listing) -> bool {
    let names = |it: &Listing| it.tests.iter().map(|test| test.name.clone()).collect::<Vec<_>>();
    matches!(decode(discovery), Ok(Some(found)) if names(&found) != names(plain))
}

/// For listing a libtest binary's tests, runs a closure in a fresh instance whose command line has
/// the given libtest flags.
fn in_instance<T>(
    discovery: &Discovery<'_>,
    flags: &[&str],
    body: impl Fn(&mut Instance) -> Result<T, Error>,
) -> Result<T, Error> {
    // The variable lets a stable libtest take `-Zunstable-options`.
    let settings = (discovery.settings.for_test("").args(arguments(flags)))
        .env("RUSTC_BOOTSTRAP", "1")
        .max_output(Some(1 << 30));
    discovery.module.in_fresh_instance(settings.live(false).echo(false), |instance| {
        (discovery.prepare)(instance).and_then(|()| body(instance))
    })?
}

fn arguments(flags: &[&str]) -> Vec<String> {
    ["test"].iter().chain(flags).map(|&argument| argument.to_owned()).collect()
}

fn discover(discovery: &Discovery<'_>) -> Result<Option<Listing>, Error> {
    let (module, decoded) = (discovery.module, decode(discovery)?);
    let catalog = module.info().catalog();
    let list =
        |flags: &[&str]| list(discovery, flags).map_err(|e| e.within("cannot list the tests"));
    // They would run as a program, which skips its `should_panic` tests and passes.
    if decoded.is_none()
        && catalog.libtest_entry().is_none()
        && module.info().symbols().has_symbol_with("__doctest_")
    {
        return Err(catalog.unreadable_tests());
    }
    let Some(listed) = list(&[])? else {
        // As a program, it would skip its `should_panic` tests and pass.
        let unlisted = || catalog.unknown_compiler("its libtest lists tests in an unknown way");
        return if decoded.is_some() { Err(unlisted()) } else { Ok(None) };
    };
    let names = |listed: Option<Vec<(String, bool)>>| -> BTreeSet<_> {
        listed.into_iter().flatten().map(|(name, _)| name).collect()
    };
    let ignored = names(list(&["--ignored"])?);
    let not_panicking = names(list(&["-Zunstable-options", "--exclude-should-panic"])?);
    let mut tests: Vec<_> = (listed.into_iter())
        .map(|(name, is_bench)| Test {
            ignored: ignored.contains(&name),
            should_panic: !not_panicking.contains(&name),
            is_bench,
            name,
            ..Test::default()
        })
        .collect();
    tests.sort_by(|a, b| a.name.cmp(&b.name));

    let summary = |test: &Test| (test.name.clone(), test.ignored, test.should_panic, test.is_bench);
    Ok(match decoded {
        Some(suite) if suite.tests.iter().map(summary).eq(tests.iter().map(summary)) => Some(suite),
        // Without descriptors, a test is run through the command line, which rustdoc's ignore.
        Some(suite) if suite.doctest_args.is_some() => return Err(catalog.unreadable_tests()),
        _ => Some(Listing { tests, doctest_args: None }),
    })
}

/// Starts a test binary, and decodes the records of its tests (`TestDescAndFn`) that it passes to
/// libtest's entry point.
fn decode(discovery: &Discovery<'_>) -> Result<Option<Listing>, Error> {
    let Some((entry, id)) = discovery.module.info().catalog().libtest_entry() else {
        return Ok(None);
    };
    let mut suite = in_instance(discovery, &[], |instance| {
        let found = Arc::new(Mutex::new(None));
        let suite = Arc::clone(&found);
        let read = move |call: &mut Call<'_>| {
            *lock(&suite) = given_tests(call, entry);
            Ok(())
        };
        instance.guest().route(id, Layer::BuiltIn, Arc::new(read))?;
        instance.run().map_err(|error| error.within("cannot list the tests"))?;
        Ok(lock(&found).take())
    })?;
    suite.iter_mut().for_each(|suite| suite.tests.sort_by(|a, b| a.name.cmp(&b.name)));
    Ok(suite)
}

/// The tests in the arguments of a call of libtest's entry point. A test that does not decode is left
/// out, so that the comparison with `--list` fails.
fn given_tests(call: &Call<'_>, entry: Entry) -> Option<Listing> {
    let (decoder, argument) = (Decoder::new(&call.guest), |index: usize| call.args[index] as u32);
    let tests = match entry {
        Entry::Tests => {
            let tests = decoder.slice(argument(0), argument(1));
            return Some(Listing { tests, doctest_args: None });
        }
        _ if !libtest::has_merged_doctests(call.guest.module().symbols()) => return None,
        Entry::ArgsAndVector => decoder.vector(argument(2)),
        Entry::ArgsAndSlice => decoder.slice(argument(2), argument(3)),
    };
    let flags = argument(1).saturating_sub(1);
    let doctest_args = decoder.strings(argument(0).checked_add(Buffer::SIZE)?, flags)?;
    Some(Listing { tests, doctest_args: Some(doctest_args) })
}

/// Runs a libtest binary with `--list` and `flags`, and returns each test's name and whether it is a
/// benchmark. None if it prints no list.
fn list(discovery: &Discovery<'_>, flags: &[&str]) -> Result<Option<Vec<(String, bool)>>, Error> {
    let flags = [&["--list"], flags].concat();
    in_instance(discovery, &flags, |instance| {
        if let Some((Entry::ArgsAndVector | Entry::ArgsAndSlice, id)) =
            discovery.module.info().catalog().libtest_entry()
        {
            let args = arguments(&flags);
            let replace = move |call: &mut Call<'_>| with_arguments(call, &args);
            instance.guest().route(id, Layer::BuiltIn, Arc::new(replace))?;
        }
        instance.run()?;
        Ok(libtest::parse_listing(&String::from_utf8_lossy(&instance.output().of(Stream::Stdout))))
    })
}

/// Replaces the command line in a call of libtest's `test_main`, and lets the call go on.
fn with_arguments(call: &mut Call<'_>, args: &[String]) -> Result<(), Error> {
    let strings = call.guest.allocate(Buffer::SIZE * args.len() as u32, 4)?;
    for (arg, index) in args.iter().zip(0..) {
        let (length, address) = (arg.len() as u32, call.guest.allocate(arg.len() as u32, 1)?);
        call.guest.write(address, arg.as_bytes())?;
        let string = Buffer { capacity: length, address: address.0, length };
        call.guest.write_words(strings + Buffer::SIZE * index, &string.words())?;
    }
    call.restart(&[&[strings.into(), args.len() as u64], &call.args[2..]].concat())?;
    call.proceed()
}
