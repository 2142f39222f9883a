//! Finds a module's tests twice, by its descriptors and by asking it, and compares.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use molerun_world::Stream;

use super::descriptors::Decoder;
use super::suite::{Suite, Test};
use crate::api::Instance;
use crate::catalog::rust::layouts::Buffer;
use crate::catalog::rust::libtest::{self, Entry};
use crate::dispatch::{Call, Layer};
use crate::error::Error;
use crate::load::Module;
use crate::settings::Settings;
use crate::support::lock;

impl Suite {
    /// The module's tests; nothing if it is not a libtest binary.
    ///
    /// # Errors
    /// When the module fails before it can list them.
    pub fn discover(module: &Module) -> Result<Option<Suite>, Error> {
        if !is_libtest(module) {
            return Ok(None);
        }
        module.cached("tests", || {
            let found = Lister::plain(module).suite()?;
            Ok(found.inspect(|suite| module.note_test_count(suite.tests.len())))
        })
    }

    /// The same, for a module that may need its options before it reaches libtest, as when a
    /// constructor calls an import. `prepare` attaches the moles to each instance that is used.
    ///
    /// Only the list that needs no option is cached. It is also preferred, since a mole on
    /// `env::var` or on a write would disturb libtest's own listing.
    ///
    /// # Errors
    /// When the module fails before it can list them.
    pub fn discover_with(
        module: &Module,
        settings: Settings,
        prepare: &dyn Fn(&mut Instance) -> Result<(), Error>,
    ) -> Result<Option<Suite>, Error> {
        if !is_libtest(module) {
            return Ok(None);
        }
        let may_differ = module.has_host_moles() || !settings.globals.is_empty();
        let lister = Lister { module, settings, prepare };
        match Suite::discover(module) {
            Ok(Some(plain)) if may_differ && lister.finds_other_tests_than(&plain) => {
                lister.suite()
            }
            Ok(plain) => Ok(plain),
            Err(_) => lister.suite(),
        }
    }
}

fn is_libtest(module: &Module) -> bool {
    module.info().catalog().has_libtest
        && module.info().symbols().exported_function("_start").is_some()
}

/// A module, and how its instances are made while its tests are listed.
struct Lister<'a> {
    pub module: &'a Module,
    pub settings: Settings,
    pub prepare: &'a dyn Fn(&mut Instance) -> Result<(), Error>,
}

impl<'a> Lister<'a> {
    pub fn plain(module: &'a Module) -> Self {
        Lister { module, settings: Settings::new(), prepare: &|_| Ok(()) }
    }

    pub fn suite(&self) -> Result<Option<Suite>, Error> {
        discover(self)
    }

    /// Whether libtest is handed tests that are not this suite's.
    pub fn finds_other_tests_than(&self, suite: &Suite) -> bool {
        let names = |suite: &Suite| suite.tests.iter().map(|t| t.name.clone()).collect::<Vec<_>>();
        matches!(decode(self), Ok(Some(found)) if names(&found) != names(suite))
    }

    fn in_instance<T>(
        &self,
        flags: &[&str],
        body: impl Fn(&mut Instance) -> Result<T, Error>,
    ) -> Result<T, Error> {
        // The variable lets a stable libtest take `-Zunstable-options`.
        let settings = (self.settings.for_test("").args(arguments(flags)))
            .env("RUSTC_BOOTSTRAP", "1")
            .max_output(Some(1 << 30));
        self.module.in_fresh_instance(settings.echo(false), |instance| {
            (self.prepare)(instance).and_then(|()| body(instance))
        })?
    }
}

fn arguments(flags: &[&str]) -> Vec<String> {
    ["test"].iter().chain(flags).map(|&argument| argument.to_owned()).collect()
}

fn discover(lister: &Lister<'_>) -> Result<Option<Suite>, Error> {
    let (module, decoded) = (lister.module, decode(lister)?);
    let catalog = module.info().catalog();
    let list = |flags: &[&str]| list(lister, flags).map_err(|e| e.within("cannot list the tests"));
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

    let essence = |test: &Test| (test.name.clone(), test.ignored, test.should_panic, test.is_bench);
    Ok(match decoded {
        Some(suite) if suite.tests.iter().map(essence).eq(tests.iter().map(essence)) => Some(suite),
        // Without descriptors, a test is run through the command line, which rustdoc's ignore.
        Some(suite) if suite.doctest_args.is_some() => return Err(catalog.unreadable_tests()),
        _ => Some(Suite { tests, ..Suite::default() }),
    })
}

fn decode(lister: &Lister<'_>) -> Result<Option<Suite>, Error> {
    let Some((entry, id)) = lister.module.info().catalog().libtest_entry() else { return Ok(None) };
    let mut suite = lister.in_instance(&[], |instance| {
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

/// Tests that do not decode are left out, so that the comparison with the listing fails.
fn given_tests(call: &Call<'_>, entry: Entry) -> Option<Suite> {
    let (decoder, argument) = (Decoder::new(&call.guest), |index: usize| call.args[index] as u32);
    let tests = match entry {
        Entry::Tests => {
            let tests = decoder.slice(argument(0), argument(1));
            return Some(Suite { tests, ..Suite::default() });
        }
        _ if !libtest::has_merged_doctests(call.guest.module().symbols()) => return None,
        Entry::ArgsAndVector => decoder.vector(argument(2)),
        Entry::ArgsAndSlice => decoder.slice(argument(2), argument(3)),
    };
    let flags = argument(1).saturating_sub(1);
    let doctest_args = decoder.strings(argument(0).checked_add(Buffer::SIZE)?, flags)?;
    Some(Suite { tests, doctest_args: Some(doctest_args), ..Suite::default() })
}

/// What `--list` prints: each name, and whether it is a benchmark. Nothing if it prints no list.
fn list(lister: &Lister<'_>, flags: &[&str]) -> Result<Option<Vec<(String, bool)>>, Error> {
    let flags = [&["--list"], flags].concat();
    lister.in_instance(&flags, |instance| {
        if let Some((Entry::ArgsAndVector | Entry::ArgsAndSlice, id)) =
            lister.module.info().catalog().libtest_entry()
        {
            let args = arguments(&flags);
            let replace = move |call: &mut Call<'_>| with_arguments(call, &args);
            instance.guest().route(id, Layer::BuiltIn, Arc::new(replace))?;
        }
        instance.run()?;
        Ok(libtest::parse_listing(&String::from_utf8_lossy(&instance.output().of(Stream::Stdout))))
    })
}

/// Lets `test_main` go on with other arguments, which it only borrows.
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
