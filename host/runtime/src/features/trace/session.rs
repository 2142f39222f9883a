//! Starts and ends a recording or a replay in an instance.

use std::sync::Arc;

use super::format::{Folders, Section};
use super::reader::TraceReader;
use super::record::{Recorder, Recording, note_switch};
use super::replay::{Cursor, Replay, Replayer, recall_switch};
use super::routes;
use super::writer::TraceWriter;
use crate::error::Error;
use crate::features::current_dir::{self, CurrentDir};
use crate::machine::{Component, Guest, Restart, Scope};
use crate::scheduler::Script;
use crate::settings::temp_dir_name;

impl TraceWriter {
    /// Records an instance: a program, or the `(suite, test)` that it runs. One at a time.
    ///
    /// # Errors
    /// When the file cannot be written, or a boundary cannot be moled.
    pub fn attach(&self, guest: &mut Guest<'_>, test: Option<(&str, &str)>) -> Result<(), Error> {
        if let Some((suite, test)) = test {
            self.json(&Section { test: test.to_owned(), suite: suite.to_owned() })?;
        }
        if let Some(current_dir) = guest.state::<CurrentDir>().path().map(str::to_owned) {
            let temp_dir = guest.settings().temp_dir.as_deref().map(str::to_owned);
            self.json(&Folders { current_dir, temp_dir })?;
        }
        guest.state::<Recording>().0 = Some(self.clone());
        *guest.state() = Script::Record(note_switch);
        routes::route(guest, self.boundaries(), &(Arc::new(Recorder) as _))
    }
}

impl TraceReader {
    /// Replays into an instance: a program, or the `(suite, test)` that it runs.
    ///
    /// # Errors
    /// When the trace does not have that test.
    pub fn attach(&self, guest: &mut Guest<'_>, test: Option<(&str, &str)>) -> Result<(), Error> {
        let place = test.map_or(Ok(&self.start), |(suite, test)| self.find(suite, test))?;
        let mut lines = place.open()?;
        let folders = lines.next()?.and_then(|(line, _)| serde_json::from_slice(line).ok());
        let settings = guest.settings_mut();
        let current_dir = match folders {
            Some(Folders { current_dir, temp_dir }) => {
                settings.temp_dir = temp_dir.map(Into::into);
                Some(current_dir.into())
            }
            None => {
                lines = place.open()?;
                // It had its package as the root, so only a `tmp` in there took that name.
                if settings.world.current_dir.is_some() {
                    settings.temp_dir = Some(temp_dir_name(settings.current_has_tmp).into());
                }
                None
            }
        };
        current_dir::start_in(guest, current_dir)?;
        guest.state::<Replay>().0 = Some(Cursor::new(lines));
        guest.state::<ReplayedVersion>().0 = self.version();
        *guest.state() = Script::Replay(recall_switch);
        routes::route(guest, self.boundaries(), &(Arc::new(Replayer) as _))
    }
}

/// Ends a recording, or checks that a replay has made every call of its trace.
pub(crate) fn finish(guest: &mut Guest<'_>) -> Result<(), Error> {
    if guest.peek::<Script>().is_some() {
        *guest.state() = Script::None;
    }
    if guest.peek::<Recording>().is_some() {
        guest.state::<Recording>().0.take().map_or(Ok(()), |writer| writer.end())?;
    }
    if guest.peek::<Replay>().is_some() {
        guest.state::<Replay>().0.take().map_or(Ok(()), |mut cursor| cursor.finish())?;
    }
    Ok(())
}

/// That of the trace that a test is replayed from.
#[derive(Default)]
struct ReplayedVersion(u32);

impl Component for ReplayedVersion {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// A trace of version 1 has every test on a thread called `main`, and a panic prints that name.
pub(crate) fn needs_unnamed_thread(guest: &Guest<'_>) -> bool {
    guest.peek::<ReplayedVersion>().is_some_and(|version| version.0 == 1)
}
