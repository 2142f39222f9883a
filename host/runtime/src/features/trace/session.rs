//! Starts and ends a recording or a replay in an instance.

use std::sync::Arc;

use super::format::{Folders, Marker, Section};
use super::reader::TraceReader;
use super::record::{Recorder, Recording, note_variable};
use super::replay::{Cursor, Replay, Replayer, refuse_variable};
use super::writer::TraceWriter;
use super::{routes, variables};
use crate::error::{Error, ErrorKind};
use crate::features::current_dir::{self, CurrentDir};
use crate::machine::{Component, Guest, Restart, Scope};
use crate::scheduler::{Seeded, set_chooser, trace_role};
use crate::settings::temp_dir_name;

impl TraceWriter {
    /// Starts to record to this trace the calls of a Wasm instance, which runs the given `(suite,
    /// test)` or else a program. A writer can record only one instance at a time.
    ///
    /// # Errors
    /// When the file cannot be written, or a boundary cannot be moled.
    pub fn attach(&self, guest: &mut Guest<'_>, test: Option<(&str, &str)>) -> Result<(), Error> {
        match test {
            Some((suite, test)) => self.json(&Section {
                test: test.to_owned(),
                suite: suite.to_owned(),
                boundaries: self.boundaries().to_vec(),
                on_main_thread: false,
            })?,
            None => self.forget_tests()?,
        }
        if let Some(current_dir) = guest.state::<CurrentDir>().path().map(str::to_owned) {
            let temp_dir = guest.settings().temp_dir.as_deref().map(str::to_owned);
            self.json(&Folders { current_dir, temp_dir })?;
        }
        guest.state::<Recording>().0 = Some(self.clone());
        set_chooser(guest, &Recorder);
        variables::watch(guest, note_variable)?;
        routes::route(guest, self.boundaries(), &(Arc::new(Recorder) as _))
    }
}

impl TraceReader {
    /// Starts to answer the calls of a Wasm instance from this recorded trace. The instance runs the
    /// given `(suite, test)`, or else a program.
    ///
    /// # Errors
    /// When the trace does not have that test.
    pub fn attach(&self, guest: &mut Guest<'_>, test: Option<(&str, &str)>) -> Result<(), Error> {
        let recorded = test.map(|(suite, test)| self.find(suite, test)).transpose()?;
        if recorded.is_none() && !self.index()?.tests.is_empty() {
            let path = self.start.path.display();
            let message = format!("{path}: this is a trace of tests, not of a program");
            return Err(Error::new(ErrorKind::InvalidTrace, message));
        }
        let start = recorded.map_or(&self.start, |recorded| &recorded.start);
        let section = recorded.map(|recorded| &recorded.section);
        let mut lines = start.open()?;
        let folders = lines.next()?.and_then(|(line, _)| Marker::parse(line));
        let settings = guest.settings_mut();
        let current_dir = match folders {
            Some(Marker::Folders(Folders { current_dir, temp_dir })) => {
                settings.temp_dir = temp_dir.map(Into::into);
                Some(current_dir.into())
            }
            _ => {
                lines = start.open()?;
                // The recorded guest had its package as the root folder. Its temporary folder was
                // therefore `/tmp`, unless the package itself has a `tmp`.
                if settings.world.current_dir.is_some() {
                    settings.temp_dir = Some(temp_dir_name(settings.current_has_tmp).into());
                }
                None
            }
        };
        current_dir::start_in(guest, current_dir)?;
        guest.state::<Replay>().0 = Some(Cursor::new(lines));
        guest.state::<OnMainThread>().0 = section.is_some_and(|section| section.on_main_thread);
        set_chooser(guest, &Replayer);
        variables::watch(guest, refuse_variable)?;
        let boundaries = section.map_or(self.boundaries(), |section| &section.boundaries);
        routes::route(guest, boundaries, &(Arc::new(Replayer) as _))
    }
}

/// Ends the recording of a trace, or checks that a replay has made every call of its trace.
pub(crate) fn finish(guest: &mut Guest<'_>) -> Result<(), Error> {
    if trace_role(guest).is_some() {
        set_chooser(guest, &Seeded);
    }
    if guest.peek::<Recording>().is_some() {
        guest.state::<Recording>().0.take().map_or(Ok(()), |writer| writer.end())?;
    }
    if guest.peek::<Replay>().is_some() {
        guest.state::<Replay>().0.take().map_or(Ok(()), |mut cursor| cursor.finish())?;
    }
    Ok(())
}

/// Whether the test that is being replayed was recorded on a thread called `main`.
#[derive(Default)]
struct OnMainThread(bool);

impl Component for OnMainThread {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Whether a replayed test's thread must keep the name `main`, which its recorded panic has printed.
pub(crate) fn needs_unnamed_thread(guest: &Guest<'_>) -> bool {
    guest.peek::<OnMainThread>().is_some_and(|on_main| on_main.0)
}
