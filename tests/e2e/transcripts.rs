//! Runs each file in tests/transcripts, and compares the whole output of its commands.
//!
//! `BLESS=1 tests/run transcripts` writes what was printed into the files, and `ONLY=TEXT` takes
//! only those whose names contain the text. A file runs in an empty folder of its own.
//!
//! | A line that starts with | Is |
//! |---|---|
//! | `#` | a comment |
//! | `@ PATH` | a move to a folder of the repository |
//! | `> NAME`, and then `: TEXT` | a file to write, and its lines |
//! | `$` | `[KEY=VALUE].. molerun ARGS.. [2>/dev/null]` or `cat FILE`, quoted as for a shell |
//! | `\|` and `!` | standard output and standard error; `∅` ends one that has no last newline |
//! | `=` | an exit code other than 0 |
//!
//! An argument can be `{suite,PACKAGE,TEST}`, `{program,PACKAGE,BIN}` or `{wasi-program,PACKAGE,BIN}`
//! from tests/guests, or `{plugin,FLAGS..}`, and can hold `{repository}` and `{scratch}`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use molerun_tests::{Build, Guest, Ran, Run, Scratch, molerun, repository};

#[test]
fn each_transcript_is_what_molerun_prints() {
    let only = std::env::var("ONLY").unwrap_or_default();
    let files = std::fs::read_dir(repository("tests/transcripts")).unwrap();
    let mut files: Vec<_> = files.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.file_name().unwrap().to_string_lossy().contains(&only));
    assert!(!files.is_empty());
    let blesses = std::env::var_os("BLESS").is_some_and(|value| value == "1");
    let differences: String = std::thread::scope(|scope| {
        let threads: Vec<_> =
            files.iter().map(|file| scope.spawn(move || check(file, blesses))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert!(differences.is_empty(), "{differences}\nif that is right, run again with BLESS=1");
}

#[test]
fn any_difference_fails_until_it_is_blessed() {
    let right = "> m.wat\n: (module (func (export \"f\") (result i32) i32.const 7))\n$ molerun --invoke f m.wat\n| 7\n";
    let scratch = Scratch::default();
    for wrong in ["", "| 8\n", "! 7\n", "| 7\n| 7\n", "| 7\n= 1\n", "| 7∅\n"] {
        let file = scratch.write("t.txt", right.replace("| 7\n", wrong));
        assert!(check(&file, false).contains("$ molerun --invoke f m.wat\n| 7\n"), "{wrong}");
        assert_eq!(check(&file, true), "");
        assert_eq!((scratch.read("t.txt"), check(&file, false)), (right.to_owned(), String::new()));
    }
}

/// Replays a transcript file, and returns the commands whose output differs, each as expected and
/// as found. With `blesses`, it rewrites the file instead and returns nothing.
fn check(file: &Path, blesses: bool) -> String {
    let expected = std::fs::read_to_string(file).unwrap().replace("\r\n", "\n");
    let found = Session::default().replay(&expected);
    if blesses && found != expected {
        std::fs::write(file, found).unwrap();
        return String::new();
    }
    let commands = expected.split("$ ").zip(found.split("$ "));
    let mut differences: String = commands
        .filter(|(expected, found)| expected != found)
        .map(|(expected, found)| format!("--- expected\n$ {expected}--- found\n$ {found}"))
        .collect();
    if found != expected {
        differences.insert_str(0, &format!("\n{}\n", file.display()));
    }
    differences
}

#[derive(Default)]
struct Session {
    scratch: Scratch,
    folder: Option<PathBuf>,
    /// The path of the module that has been built for each placeholder, such as
    /// `{suite,PACKAGE,TEST}`.
    built: HashMap<String, String>,
}

impl Session {
    /// Runs the commands of a transcript, and returns the transcript with their actual output in
    /// place of the expected.
    fn replay(&mut self, transcript: &str) -> String {
        let (mut text, mut file) = (String::new(), (String::new(), String::new()));
        for line in transcript.lines().filter(|line| !line.starts_with(['|', '!', '='])) {
            text += &format!("{line}\n");
            let rest = line.get(2..).unwrap_or_default();
            match line.chars().next() {
                None | Some('#') => {}
                Some('@') => self.folder = Some(repository(rest)),
                Some('>') => {
                    file = (rest.to_owned(), String::new());
                    self.scratch.write(rest, "");
                }
                Some(':') => {
                    file.1 += &format!("{rest}\n");
                    self.scratch.write(&file.0, &file.1);
                }
                Some('$') => {
                    let ran = self.run(rest);
                    text += &(self.show('|', &ran.stdout) + &self.show('!', &ran.stderr));
                    let code = ran.code.expect("no signal has ended it");
                    text.extend((code != 0).then(|| format!("= {code}\n")));
                }
                _ => panic!("a transcript cannot have the line {line:?}"),
            }
        }
        text
    }

    fn run(&mut self, line: &str) -> Ran {
        let quiet = line.strip_suffix(" 2>/dev/null");
        let words = shlex::split(quiet.unwrap_or(line)).expect("its quotes are closed");
        let words: Vec<_> = words.iter().map(|word| self.expand(word)).collect();
        let folder = self.folder.as_deref().unwrap_or(self.scratch.path());
        let (variables, command) =
            words.split_at(words.iter().take_while(|word| word.contains('=')).count());
        let mut ran = match command {
            [cat, file] if cat == "cat" => {
                let stdout = std::fs::read_to_string(folder.join(file)).unwrap();
                Ran { code: Some(0), stdout, stderr: String::new() }
            }
            [program, args @ ..] if program == "molerun" => {
                let variables = variables.iter().filter_map(|variable| variable.split_once('='));
                molerun().envs(variables).args(args).current_dir(folder).run()
            }
            _ => panic!("a transcript cannot run {line:?}"),
        };
        if quiet.is_some() {
            ran.stderr.clear();
        }
        ran
    }

    fn expand(&mut self, word: &str) -> String {
        if let Some(module) = self.built.get(word) {
            return module.clone();
        }
        let inside = word.strip_prefix('{').and_then(|word| word.strip_suffix('}'));
        let module = match inside.unwrap_or_default().split(',').collect::<Vec<_>>()[..] {
            ["suite", package, test] => Guest::tests(package, test, Build::Molerun).module,
            ["program", package, name] => Guest::linux_program(package, name).module,
            ["wasi-program", package, name] => Guest::program(package, name, &[]).module,
            ["plugin", ref flags @ ..] => {
                let own = self.scratch.path().join(format!("plugin{}.wasm", self.built.len()));
                std::fs::rename(crate::host_moles::thermostat(&self.scratch, flags), &own).unwrap();
                own
            }
            _ => {
                return self
                    .folders()
                    .fold(word.to_owned(), |word, (name, path)| word.replace(name, &path));
            }
        };
        self.built.entry(word.to_owned()).or_insert(module.display().to_string()).clone()
    }

    fn folders(&self) -> impl Iterator<Item = (&'static str, String)> {
        let folders = [
            ("{scratch}", self.scratch.path().to_owned()),
            ("{repository}", repository("").components().collect()),
        ];
        folders.into_iter().map(|(name, path)| (name, path.display().to_string()))
    }

    /// Formats what a command printed as lines of a transcript that start with `mark`. Whatever
    /// depends on the machine, the time or the compiler is replaced or removed.
    fn show(&self, mark: char, printed: &str) -> String {
        let mut text = self
            .built
            .iter()
            .fold(printed.to_owned(), |text, (name, path)| text.replace(path, name));
        text = self.folders().fold(text, |text, (name, path)| text.replace(&path, name));
        for before in
            ["finished in ", "\"exec_time\":", " time=\"", "Rust ", "Z3 version ", "raise_alarm("]
        {
            text = without_number_after(before, &text);
        }
        if cfg!(windows) {
            text = text.replace('\\', "/");
        }
        let visible = |c: char| match c {
            '\0'..' ' if c != '\t' => char::from_u32(0x2400 + u32::from(c)).unwrap(),
            _ => c,
        };
        let show = |line: &str| match line.strip_suffix('\n') {
            Some("") => format!("{mark}\n"),
            Some(line) => format!("{mark} {}\n", line.chars().map(visible).collect::<String>()),
            None => format!("{mark} {}∅\n", line.chars().map(visible).collect::<String>()),
        };
        without_library_frames(&text).split_inclusive('\n').map(show).collect()
    }
}

fn is_in_library(place: &str) -> bool {
    place.trim_start().strip_prefix("at ").is_some_and(|path| path.starts_with("library/"))
}

fn without_number_after(before: &str, text: &str) -> String {
    let mut parts = text.split(before);
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| {
        let number = part.starts_with(|c: char| c.is_ascii_digit());
        let rest = part.trim_start_matches(|c: char| c.is_ascii_digit() || ".e-".contains(c));
        text + before + &if number { format!("[N]{rest}") } else { part.to_owned() }
    })
}

/// Leaves the frames of Rust's own library out of backtraces, and numbers the others again.
fn without_library_frames(text: &str) -> String {
    let (mut kept, mut number, mut lines) =
        (String::new(), 0, text.split_inclusive('\n').peekable());
    while let Some(line) = lines.next() {
        let frame = line.split_at_checked(4).filter(|(index, rest)| {
            rest.starts_with(": ") && index.trim_start().parse::<u8>().is_ok()
        });
        match frame {
            Some(_) if lines.next_if(|place| is_in_library(place)).is_some() => {}
            Some((_, function)) => {
                kept += &format!("{number:4}{function}");
                number += 1;
            }
            None => {
                number = if line.starts_with("stack backtrace") { 0 } else { number };
                kept += line;
            }
        }
    }
    kept
}
