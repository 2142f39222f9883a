//! Merges the options from `molerun.toml`, the `MOLERUN_*` variables and the command line. The
//! command line wins over the variables, which win over the file. The file and the variables are
//! turned into arguments, so that there is only one parser.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use clap::{Arg, ArgAction, Args, Command, ValueHint};
use molerun_support::read_text;
use molerun_values::did_you_mean;
use toml::de::{DeTable, DeValue};

use super::explore::AllOptions;

pub const FILE: &str = "molerun.toml";
const VERSION: &str = "1";

/// A parser for a set of options that can come from `molerun.toml`, `MOLERUN_*` variables and the
/// command line.
pub struct Layers(Command);

/// Who has supplied the WebAssembly binary that is to run, cargo or the user, which decides how far
/// `molerun.toml` is trusted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// Cargo builds the WebAssembly binary that is to run. The package can run build scripts natively
    /// anyway, so its `molerun.toml` is trusted.
    Cargo,
    /// The user has named the WebAssembly file that is to run. A `molerun.toml` may have come with
    /// that file, and so may not grant access outside the sandbox.
    Unknown,
}

impl Layers {
    pub fn of<T: Args>() -> Self {
        let mut command =
            T::augment_args(Command::new("molerun")).no_binary_name(true).args_override_self(true);
        command = command.disable_help_flag(true);
        command.build();
        Layers(command)
    }

    /// Parses the options from the current folder's `molerun.toml` and from the variables,
    /// overridden by the command-line arguments `given`.
    pub fn resolve<T: clap::FromArgMatches>(&self, given: &[OsString]) -> Result<T> {
        self.resolve_in(&std::env::current_dir().unwrap_or_default(), given)
    }

    /// Parses molerun's options from `molerun.toml`, `MOLERUN_*` variables and the command line, as
    /// [`Layers::resolve`] does, but looks for `molerun.toml` from a given folder and not from the
    /// current one.
    pub fn resolve_in<T: clap::FromArgMatches>(
        &self,
        folder: &Path,
        given: &[OsString],
    ) -> Result<T> {
        self.resolve_with(folder, given, Origin::Cargo)
    }

    /// Parses molerun's options from `molerun.toml`, `MOLERUN_*` variables and the command line, as
    /// [`Layers::resolve`] does. Unless cargo has built the binary to run, `molerun.toml` may not
    /// grant access outside the sandbox.
    pub fn resolve_for<T: clap::FromArgMatches>(
        &self,
        origin: Origin,
        given: &[OsString],
    ) -> Result<T> {
        self.resolve_with(&std::env::current_dir().unwrap_or_default(), given, origin)
    }

    fn resolve_with<T: clap::FromArgMatches>(
        &self,
        folder: &Path,
        given: &[OsString],
        origin: Origin,
    ) -> Result<T> {
        let mut args = Vec::new();
        if let Some(file) = file_for(folder) {
            self.add_file(&mut args, &file, origin)?;
        }
        self.add_variables(&mut args)?;
        args.extend(given.iter().cloned());
        Ok(T::from_arg_matches(&self.0.clone().try_get_matches_from(args)?)?)
    }

    /// Splits `args` into molerun's options, spelled `--name=value`, and all other arguments.
    /// Everything from a `--` on counts as other arguments. With `only_leading`, so does everything
    /// from the first argument that is not one of molerun's options.
    pub fn split(&self, args: &[OsString], only_leading: bool) -> (Vec<OsString>, Vec<OsString>) {
        self.split_but(&[], args, only_leading)
    }

    /// Splits command-line arguments into molerun's options and all other arguments, as
    /// [`Layers::split`] does, but leaves the options listed in the parameter `names` among the
    /// others.
    pub fn split_but(
        &self,
        names: &[&str],
        args: &[OsString],
        only_leading: bool,
    ) -> (Vec<OsString>, Vec<OsString>) {
        let (mut ours, mut others) = (Vec::new(), Vec::new());
        let mut args = args.iter().cloned();
        while let Some(arg) = args.next() {
            let text = arg.to_string_lossy().into_owned();
            let long = text.strip_prefix("--").unwrap_or_default();
            let name = long.split('=').next().unwrap_or_default();
            match self.option(name).filter(|_| !names.contains(&name)) {
                Some(option)
                    if !long.contains('=')
                        && !option.is_require_equals_set()
                        && option.get_action().takes_values() =>
                {
                    let mut joined = arg;
                    // Without its value, it is left for the parser to complain of.
                    joined.extend(
                        args.next().iter().flat_map(|value| ["=".as_ref(), value.as_os_str()]),
                    );
                    ours.push(joined);
                }
                Some(_) => ours.push(arg),
                None if only_leading || text == "--" => {
                    others.extend([arg].into_iter().chain(args.by_ref()))
                }
                None => others.push(arg),
            }
        }
        (ours, others)
    }

    /// Joins each relative path in these `--name=value` arguments to `folder`, so that the
    /// arguments mean the same to a process with another current folder.
    pub fn anchored(&self, args: &[OsString], folder: &Path) -> Vec<String> {
        let anchor = |arg: &OsString| {
            let arg = arg.to_string_lossy();
            let found = arg
                .trim_start_matches('-')
                .split_once('=')
                .and_then(|(name, value)| Some((self.option(name)?, value)));
            found.map_or_else(
                || arg.to_string(),
                |(option, value)| argument(option, value, Some(folder)),
            )
        };
        args.iter().map(anchor).collect()
    }

    /// The molerun option that is called `name`, or for which `name` is a likely typo.
    pub fn nearly(&self, name: &str) -> Option<&str> {
        did_you_mean(name, self.0.get_arguments().filter_map(Arg::get_long)).best()
    }

    /// Each `MOLERUN_*` variable in the environment that looks like a misspelling of an option's
    /// variable, with the correct spelling.
    pub fn mistyped_variables(&self) -> Vec<(String, String)> {
        let mistyped = |variable: String| {
            let name = variable.strip_prefix("MOLERUN_")?.replace('_', "-").to_lowercase();
            let meant = variable_of(self.nearly(&name)?);
            (meant != variable).then_some((variable, meant))
        };
        std::env::vars_os().filter_map(|(name, _)| mistyped(name.into_string().ok()?)).collect()
    }

    fn option(&self, name: &str) -> Option<&Arg> {
        self.0.get_arguments().find(|option| option.get_long() == Some(name))
    }

    /// Returns `argument` if it parses by itself, and otherwise clap's complaint as a one-line
    /// error.
    fn check(&self, argument: String) -> Result<OsString> {
        let Err(error) = self.0.clone().try_get_matches_from([&argument]) else {
            return Ok(argument.into());
        };
        let text = error.render().to_string();
        let lines = text.trim_start_matches("error: ").lines().map(str::trim);
        bail!(
            "{}",
            lines
                .filter(|line| !line.is_empty() && !line.starts_with("For more"))
                .collect::<Vec<_>>()
                .join(" ")
        )
    }

    /// Appends the command-line argument that stands for an option's value in `molerun.toml` or a
    /// `MOLERUN_*` variable. A flag that is set to false instead removes the earlier arguments that
    /// set it.
    fn add(
        &self,
        args: &mut Vec<OsString>,
        option: &Arg,
        value: &str,
        folder: Option<&Path>,
    ) -> Result<()> {
        if !option.get_action().takes_values() && matches!(value, "false" | "0") {
            args.retain(|arg| *arg != *argument(option, "true", None));
        } else {
            args.push(self.check(argument(option, value, folder))?);
        }
        Ok(())
    }

    fn add_variables(&self, args: &mut Vec<OsString>) -> Result<()> {
        for option in self.0.get_arguments() {
            let name = variable_of(option.get_long().unwrap_or_default());
            let values = std::env::var_os(&name).unwrap_or_default();
            for value in values.to_string_lossy().lines() {
                self.add(args, option, value, None).map_err(|error| anyhow!("{name}: {error}"))?;
            }
        }
        Ok(())
    }

    fn add_file(&self, args: &mut Vec<OsString>, file: &Path, origin: Origin) -> Result<()> {
        let text = read_text(file)?;
        let at = |offset: usize, message: &dyn std::fmt::Display| {
            anyhow!("{}:{}: {message}", file.display(), line_at(&text, offset))
        };
        let table = DeTable::parse(&text)
            .map_err(|error| at(error.span().unwrap_or_default().start, &error.message()))?;
        let known = Layers::of::<AllOptions>();
        for (key, value) in table.get_ref() {
            let (name, here) = (key.get_ref().replace('_', "-"), key.span().start);
            if name == "version" {
                if scalar(value.get_ref()).as_deref() != Some(VERSION) {
                    return Err(at(
                        here,
                        &format!(
                            "this molerun reads version {VERSION} of {FILE}: install a newer one"
                        ),
                    ));
                }
            } else if let Some(option) = self.option(&name) {
                let values = values(option, value.get_ref())
                    .ok_or_else(|| at(here, &format!("`{name}` cannot have this kind of value")))?;
                for value in values {
                    if origin == Origin::Unknown && opens_sandbox(option, &value) {
                        let variable = variable_of(&name);
                        return Err(at(
                            here,
                            &format!(
                                "`{name}` reaches outside the sandbox, which this file may not do for a module that cargo did not start: remove it, and give --{name} or {variable} if you trust the module"
                            ),
                        ));
                    }
                    self.add(args, option, &value, file.parent())
                        .map_err(|error| at(here, &error))?;
                }
            } else if known.option(&name).is_none() {
                let near = did_you_mean(&name, known.0.get_arguments().filter_map(Arg::get_long));
                return Err(at(here, &format!("unknown key `{}`{near}", key.get_ref())));
            }
        }
        Ok(())
    }
}

/// Whether an option with this value reaches outside the sandbox: it names a file path of the host,
/// or shows a test the host's environment variables, clock or standard input.
fn opens_sandbox(option: &Arg, value: &str) -> bool {
    use ValueHint::{AnyPath, DirPath, ExecutablePath, FilePath};
    match option.get_long() {
        Some("env") => !value.contains('='),
        Some("live") => value != "false",
        _ => matches!(option.get_value_hint(), AnyPath | DirPath | ExecutablePath | FilePath),
    }
}

fn variable_of(option: &str) -> String {
    format!("MOLERUN_{}", option.replace('-', "_").to_uppercase())
}

/// The `molerun.toml` that applies in `folder`: the nearest one in that folder or above it.
pub fn file_for(folder: &Path) -> Option<PathBuf> {
    folder.ancestors().map(|folder| folder.join(FILE)).find(|file| file.is_file())
}

/// The number, counted from 1, of the line of `text` that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// Whether the option `name` has a value in `given`, the command line's own options as
/// [`Layers::split`] returns them.
pub fn is_given(given: &[OsString], name: &str) -> bool {
    given.iter().any(|arg| arg.to_string_lossy().starts_with(&format!("--{name}=")))
}

/// Spells an option as `--name=value`, or a flag as `--name`. If the value is a path, it is taken
/// as relative to `folder`.
fn argument(option: &Arg, value: &str, folder: Option<&Path>) -> String {
    let name = option.get_long().unwrap_or_default();
    let is_path = match option.get_value_hint() {
        ValueHint::AnyPath | ValueHint::DirPath | ValueHint::FilePath => true,
        // A bare name is looked for on the path.
        ValueHint::ExecutablePath => value.contains(std::path::is_separator),
        _ => false,
    };
    match folder.filter(|_| is_path) {
        _ if !option.get_action().takes_values() && matches!(value, "true" | "1") => {
            format!("--{name}")
        }
        Some(folder) if name == "dir" => {
            let (host, guest) = value.split_once("::").unwrap_or((value, value));
            format!("--dir={}::{guest}", folder.join(host).display())
        }
        Some(folder) => format!("--{name}={}", folder.join(value).display()),
        None => format!("--{name}={value}"),
    }
}

/// The values that a TOML entry gives to `option`. An array repeats the option, and a table gives
/// `key=value` for each of its entries. `None` if the option cannot take that kind of entry.
fn values(option: &Arg, value: &DeValue<'_>) -> Option<Vec<String>> {
    let repeats = matches!(option.get_action(), ArgAction::Append);
    match value {
        DeValue::Array(items) if repeats => {
            items.iter().map(|item| scalar(item.get_ref())).collect()
        }
        DeValue::Table(entries) if option.get_long() == Some("env") => entries
            .iter()
            .map(|(key, value)| Some(format!("{}={}", key.get_ref(), scalar(value.get_ref())?)))
            .collect(),
        other => Some(vec![scalar(other)?]),
    }
}

fn scalar(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => {
            Some(i128::from_str_radix(number.as_str(), number.radix()).ok()?.to_string())
        }
        DeValue::Float(number) => Some(number.to_string()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        DeValue::Datetime(time) => Some(time.to_string()),
        DeValue::Array(_) | DeValue::Table(_) => None,
    }
}
