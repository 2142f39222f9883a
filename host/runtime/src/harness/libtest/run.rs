//! Runs one test of libtest's, and judges how it ends.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::thread;
use crate::api::Instance;
use crate::catalog::rust::layouts::Buffer;
use crate::catalog::rust::panics::{NON_STRING_PAYLOAD, printed_panic};
use crate::catalog::{Capability, KnownFunction};
use crate::dispatch::{Call, Layer};
use crate::error::{Error, ErrorKind};
use crate::features::notes::{annotate, missing_capabilities};
use crate::features::{panics, sdk};
use crate::harness::suite::Test;
use crate::machine::Guest;

/// Runs one libtest test by calling its function through the guest's function pointer, instead of
/// through libtest, and judges how the test ends.
pub(super) fn directly(
    instance: &mut Instance,
    test: &Test,
    pointer: u32,
    is_doctest: bool,
) -> Result<(), Error> {
    // Under cargo a doctest is a program of its own, on the thread `main`.
    let name = (!is_doctest).then(|| test.name.clone());
    if test.should_panic {
        panics::expect(&mut instance.guest(), test.expected_panic.as_deref().unwrap_or(""));
    }
    let ran = in_place_of_tests(instance, is_doctest, move |guest| {
        call_test(guest, pointer, name.as_deref())
    });
    if test.should_panic { judge_panic(&mut instance.guest(), test, ran) } else { ran }
}

impl Test {
    /// Calls the test's function in a fresh instance. Any panic is a failure, even under `#[should_panic]`.
    ///
    /// # Errors
    /// When the test fails, or its function is not known.
    pub fn call(&self, instance: &mut Instance) -> Result<(), Error> {
        let unreadable = || instance.guest().module().catalog().unreadable_tests();
        let (pointer, name) = (self.entry.ok_or_else(unreadable)?, self.name.clone());
        in_place_of_tests(instance, false, move |guest| call_test(guest, pointer, Some(&name)))
    }

    /// Prepares the guest's thread for this test, by naming it and unbuffering standard output. This
    /// first part of [`Test::call`] is the same in each run, so it can precede a snapshot. Call it
    /// from the closure given to [`in_place_of_tests`].
    ///
    /// # Errors
    /// When the guest fails.
    pub fn set_up(&self, guest: &mut Guest<'_>) -> Result<(), Error> {
        set_up_thread(guest, Some(&self.name))
    }

    /// The second part of [`Test::call`]: calls the test's function after [`Test::set_up`].
    ///
    /// # Errors
    /// As [`Test::call`].
    pub fn resume(&self, guest: &mut Guest<'_>) -> Result<(), Error> {
        call_entry(guest, self.entry.ok_or_else(|| guest.module().catalog().unreadable_tests())?)
    }
}

/// Whether a snapshot of the guest would be complete now. A snapshot cannot hold a mole or a second thread.
pub fn is_fit_for_snapshot(guest: &Guest<'_>) -> bool {
    !guest.has_guest_handlers() && !guest.scheduler().has_spawned()
}

/// Starts a libtest binary, and runs a closure at the point where libtest would run the tests. In any
/// other module, the closure runs after the module's initialisers.
///
/// # Errors
/// When the guest fails, or ends before `body` has.
pub fn in_place_of_tests(
    instance: &mut Instance,
    is_doctest: bool,
    body: impl Fn(&mut Guest<'_>) -> Result<(), Error> + Send + Sync + 'static,
) -> Result<(), Error> {
    let mut guest = instance.guest();
    let Some((_, entry)) = guest.module().catalog().libtest_entry() else {
        return instance.enter(body);
    };
    // rustdoc's runner warns that it cannot start a process for each test.
    let echo = is_doctest && guest.world().console.set_echo(false);
    let returned = Arc::new(AtomicBool::new(false));
    let has_returned = Arc::clone(&returned);
    let in_place_of_libtest = move |call: &mut Call<'_>| {
        if is_doctest {
            let console = &mut call.guest.world().console;
            console.take_output();
            console.set_echo(echo);
        }
        // std would catch a panic, and keep nothing of it but an exit code.
        body(&mut call.guest).map_err(Error::caught)?;
        has_returned.store(true, Ordering::Relaxed);
        Ok(())
    };
    guest.route(entry, Layer::BuiltIn, Arc::new(in_place_of_libtest))?;
    instance.enter(|guest| {
        let start = guest.export_named("_start")?;
        match guest.call(start, &[]) {
            // On Linux, `main` returns into `exit`.
            Err(error)
                if error.kind() == ErrorKind::Exit(0) && returned.load(Ordering::Relaxed) =>
            {
                Ok(())
            }
            // A doctest is a program, and may end as one.
            Err(error) if is_doctest && error.kind() == ErrorKind::Exit(0) => sdk::finish(guest),
            Err(error) if let ErrorKind::Exit(code) = error.kind() => {
                let message = format!("it called `exit({code})` before it had finished");
                Err(error.recast(ErrorKind::Exit(code), message))
            }
            Err(error) => Err(error),
            Ok(_) if returned.load(Ordering::Relaxed) => Ok(()),
            Ok(_) => Err(Error::trap("the module ended without starting the test")),
        }
    })
}

fn call_test(guest: &mut Guest<'_>, pointer: u32, thread_name: Option<&str>) -> Result<(), Error> {
    set_up_thread(guest, thread_name).and_then(|()| call_entry(guest, pointer))
}

fn set_up_thread(guest: &mut Guest<'_>, name: Option<&str>) -> Result<(), Error> {
    name.map_or(Ok(()), |name| thread::name_current(guest, name))?;
    // Otherwise a last line without its newline would be lost when the test fails.
    if let Some(unbuffer) = guest.module().catalog().known(KnownFunction::UnbufferStdout) {
        guest.call_function(unbuffer, &[])?;
    }
    Ok(())
}

/// Calls a test's `fn() -> Result<(), String>`.
fn call_entry(guest: &mut Guest<'_>, pointer: u32) -> Result<(), Error> {
    let words = guest.with_scratch(Buffer::SIZE, |guest, result| {
        guest.write_words(result, &[0; 3])?;
        guest.call_pointer(pointer, &[result.into()])?;
        guest.words(result)
    })?;
    if Buffer::from_words(words).is_niche() {
        return sdk::finish(guest);
    }
    // The `Termination` impl of `Result` has printed the error.
    let printed = String::from_utf8_lossy(guest.world().console.output().all());
    let error = printed.lines().rev().find_map(|line| line.strip_prefix("Error: "));
    let detail = error.map(|error| format!(": {error}")).unwrap_or_default();
    Err(Error::trap(format!("the test returned an error{detail}")))
}

/// Judges a `#[should_panic]` test by how its function ended.
fn judge_panic(guest: &mut Guest<'_>, test: &Test, ran: Result<(), Error>) -> Result<(), Error> {
    let Err(mut error) = ran else {
        let place = test.location.as_ref().map(|place| format!(" at {place}")).unwrap_or_default();
        return Err(annotate(guest, Error::trap(format!("test did not panic as expected{place}"))));
    };
    let catalog = guest.module().catalog();
    if error.kind() == ErrorKind::Trap && catalog.known(KnownFunction::Panic).is_none() {
        return Err(catalog.unknown_compiler("its panics cannot be told from other failures"));
    } else if error.kind() != ErrorKind::Panic {
        error.add_note("only a panic satisfies #[should_panic]");
        return Err(error);
    }
    let (found, missing) = (error.message(), missing_capabilities(guest, &error));
    // A panic with the expected text is the test's own, whatever else it tried, unless it was caught.
    let is_own = missing.is_empty()
        || test.expected_panic.is_some() && !missing.contains(&Capability::Unwinding);
    let complaint = match &test.expected_panic {
        Some(expected) if found == NON_STRING_PAYLOAD => {
            format!(
                "expected panic with string value, found non-string value\n expected substring: {expected:?}"
            )
        }
        Some(expected) if !found.contains(expected) => format!(
            "panic did not contain expected string\n      panic message: {found:?}\n expected substring: {expected:?}"
        ),
        // A panic that has not unwound leaves the guest unfit to be called.
        _ if is_own && !guest.is_linux() => return sdk::verify_faults(guest),
        Some(_) if is_own && sdk::is_broken_expectation(guest, &error) => {
            return sdk::verify_faults(guest);
        }
        None if sdk::is_broken_expectation(guest, &error) && guest.is_linux() => {
            format!("an expectation's panic counts only if `expected` names it: {found}")
        }
        _ if is_own => return sdk::finish(guest).map_err(|error| annotate(guest, error.caught())),
        _ => format!("it panicked with {found:?}, but natively it might not have"),
    };
    Err(error.recast(ErrorKind::Trap, complaint))
}

/// Runs one test by passing its name to libtest's own `main`. This is the fallback for a module in
/// which the tests' functions cannot be found, as when it is stripped.
pub(super) fn through_libtest(instance: &mut Instance, test: &Test) -> Result<(), Error> {
    if test.should_panic && !instance.guest().is_linux() {
        let cause = instance.guest().module().catalog().unreadable_tests();
        return Err(cause.within("not run: libtest skips #[should_panic] on wasm"));
    }
    let flags = ["--exact", "--include-ignored", "--nocapture", "--quiet", "--", &test.name];
    instance.guest().settings_mut().args.extend(flags.map(str::to_owned));
    let ran = instance.run();
    let output = instance.output().all();
    let has_passed = memchr::memmem::rfind(output, b"test result: ok. 1 passed").is_some();
    match (ran, printed_panic(output)) {
        (Ok(0), _) if has_passed => Ok(()),
        (Ok(code), _) => Err(Error::new(
            ErrorKind::Exit(code),
            format!("it exited with code {code} and had not passed"),
        )),
        (Err(error), Some((_, message))) if error.kind() == ErrorKind::Trap => {
            Err(error.recast(ErrorKind::Panic, message))
        }
        (Err(error), _) => Err(error),
    }
}
