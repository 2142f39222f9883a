//! The lines of a trace.

use std::io::Write as _;

use molerun_rewriter::Platform;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::abi::{Exchange, SystemCall};

/// The version of the file format in which this molerun writes record-and-replay traces.
pub(super) const VERSION: u32 = 3;
/// The length in bytes of the longest line that is written to a trace or read from one.
pub(super) const MAX_LINE: u64 = 1 << 30;
/// Stands in a trace for an argument that is an address, which a rebuild may change.
pub(super) const ADDRESS: &str = "*";

/// The first line of a trace file, which holds a guest's calls to the outside for later replay.
#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    #[serde(rename = "molerun-trace")]
    pub version: u32,
    /// The platform (Linux or WASI) on which the latest recording in a trace file was made. None in a
    /// trace older than version 3.
    #[serde(default)]
    pub platform: Option<Platform>,
    /// The names of the guest's own functions whose calls any recording in this trace file stores and
    /// replays, as it does system calls.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub boundaries: Vec<String>,
}

/// A line of a record-and-replay trace file that is neither the header nor a recorded call.
#[derive(Deserialize)]
#[serde(untagged)]
pub(super) enum Marker {
    Section(Section),
    Folders(Folders),
    Switch(ThreadSwitch),
    Variable(Variable),
    End(#[expect(dead_code, reason = "parsing the line checks its shape")] End),
}

impl Marker {
    /// Parses a line of a trace file that is not a recorded call, such as the start of a test or a
    /// thread switch. Returns None if the line is a call, or is damaged.
    pub fn parse(line: &[u8]) -> Option<Marker> {
        // Nearly every line is a call with its keys in the order that molerun writes.
        (!line.starts_with(b"{\"call\"")).then(|| serde_json::from_slice(line).ok())?
    }
}

/// The line of a trace file that starts the recording of one test.
#[derive(Serialize, Deserialize)]
pub(super) struct Section {
    pub test: String,
    pub suite: String,
    /// The names of the guest's own functions whose calls this test's recording stores and replays,
    /// as it does system calls.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub boundaries: Vec<String>,
    /// Whether the test's thread was called `main` when the trace was recorded, and not after the
    /// test. A panic prints that name, so a replay must use the same.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub on_main_thread: bool,
}

/// The line of a trace file that gives the guest's current and temporary folders, if the guest did
/// not start at the root. No system call reveals these folders, yet the file paths in the guest's
/// calls depend on them.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Folders {
    pub current_dir: String,
    pub temp_dir: Option<String>,
}

/// The line of a trace file that records which thread the scheduler ran next.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ThreadSwitch {
    /// The thread that ran next, at a decision of the scheduler that a trace has recorded. None if no
    /// thread could run.
    #[serde(deserialize_with = "Option::deserialize")]
    pub thread: Option<u32>,
}

/// The line of a trace file that reveals an environment variable, as `NAME=value`, when the guest
/// first reads it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Variable {
    pub variable: Bytes,
}

/// The line that ends a recording in a trace file. It is missing if molerun was killed while it
/// recorded.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct End {
    pub end: bool,
}

/// The line of a trace file that records one call. A replay checks the guest's call against the
/// fields `call`, `args`, `inputs` and `reads`, and answers it from the others.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Line {
    pub call: String,
    #[serde(default)]
    pub args: Vec<Json>,
    #[serde(default, rename = "in", skip_serializing_if = "Vec::is_empty")]
    pub inputs: Vec<Bytes>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reads: Vec<Patch>,

    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub errno: Option<u16>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub out: Vec<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub data: Option<Bytes>,
    /// Whether the data that this recorded call returned is the list of environment variables, with
    /// asterisks in place of their values.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub masked: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub writes: Vec<Patch>,
    /// The values that a recorded call left behind its `&mut` arguments, each with the index of its
    /// argument.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub changed: Vec<(usize, Json)>,
    /// The size of the guest's memory in Wasm pages after a recorded call. None if the call did not
    /// grow the memory.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pages: Option<u64>,
    /// The Wasm module's hash, if this recorded call uses an address that is valid only in that build
    /// of the module.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exit: Option<i32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub panic: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trap: Option<String>,
}

/// Guest memory that a recorded call read or wrote: `bytes` at the offset `at` from the address in
/// argument number `arg`, or from address zero if `arg` is None.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Patch {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub arg: Option<usize>,
    pub at: u32,
    pub bytes: Bytes,
}

/// Bytes that are written as a JSON string if they are text, and otherwise in hexadecimal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "JsonBytes", into = "JsonBytes")]
pub(super) struct Bytes(pub Vec<u8>);

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a string or {\"hex\": ..}")]
enum JsonBytes {
    Text(String),
    Hex { hex: String },
}

fn as_text(bytes: &[u8]) -> Option<&str> {
    // NULs separate arguments and variables, but two together are the mark of a struct.
    str::from_utf8(bytes).ok().filter(|text| !text.contains("\0\0"))
}

fn hex(bytes: &[u8]) -> impl Iterator<Item = u8> {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .map(|digit| b"0123456789abcdef"[usize::from(digit)])
}

impl From<Bytes> for JsonBytes {
    fn from(Bytes(bytes): Bytes) -> Self {
        as_text(&bytes).map_or_else(
            || JsonBytes::Hex { hex: hex(&bytes).map(char::from).collect() },
            |text| JsonBytes::Text(text.to_owned()),
        )
    }
}

impl TryFrom<JsonBytes> for Bytes {
    type Error = &'static str;

    fn try_from(json: JsonBytes) -> Result<Self, Self::Error> {
        let byte = |pair: &[u8]| {
            Some(
                (char::from(pair[0]).to_digit(16)? << 4 | char::from(*pair.get(1)?).to_digit(16)?)
                    as u8,
            )
        };
        match json {
            JsonBytes::Text(text) => Ok(Bytes(text.into_bytes())),
            JsonBytes::Hex { hex } => hex
                .as_bytes()
                .chunks(2)
                .map(byte)
                .collect::<Option<_>>()
                .map(Bytes)
                .ok_or("expected pairs of hexadecimal digits"),
        }
    }
}

impl Line {
    /// The trace line for a system call, with only its name and its inputs filled in, and none of its
    /// results.
    pub fn of_exchange(function: &dyn SystemCall, exchange: &Exchange) -> Line {
        Line {
            call: [function.interface(), ".", function.name()].concat(),
            args: exchange.numbers.iter().map(|&number| number.into()).collect(),
            inputs: used_inputs(exchange).iter().cloned().map(Bytes).collect(),
            ..Line::default()
        }
    }

    /// Formats a recorded call as `name(arguments)` for an error message, shortened if it is long.
    pub fn show(&self) -> String {
        const MAX_SHOWN: usize = 300;
        let data = self.inputs.iter().chain(self.reads.iter().map(|read| &read.bytes));
        let parts =
            self.args.iter().map(Json::to_string).chain(data.flat_map(serde_json::to_string));
        let parts = parts.collect::<Vec<_>>().join(", ");
        let cut = parts.floor_char_boundary(MAX_SHOWN);
        format!("{}({}{})", self.call, &parts[..cut], if cut < parts.len() { ".." } else { "" })
    }
}

fn used_inputs(exchange: &Exchange) -> &[Vec<u8>] {
    &exchange.inputs
        [..exchange.inputs.iter().rposition(|input| !input.is_empty()).map_or(0, |last| last + 1)]
}

/// Appends a value to `out` as one line of JSON.
pub(super) fn write_json(out: &mut Vec<u8>, line: &impl Serialize) {
    serde_json::to_writer(&mut *out, line).expect("a trace's types have only strings as keys");
    out.push(b'\n');
}

/// Appends a system call's request and reply to `out` as one JSON line of a trace. It writes what a
/// [`Line`] would, but allocates nothing, because programs make millions of system calls.
pub(super) fn write_exchange(out: &mut Vec<u8>, function: &dyn SystemCall, exchange: &Exchange) {
    let numbers = |out: &mut Vec<u8>, key: &[u8], numbers: &[u64]| {
        out.extend_from_slice(key);
        for (index, &number) in numbers.iter().enumerate() {
            out.extend_from_slice(&b","[..index.min(1)]);
            out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        }
        out.push(b']');
    };
    let bytes = |out: &mut Vec<u8>, key: &[u8], bytes: &[u8]| {
        out.extend_from_slice(key);
        match as_text(bytes) {
            Some(text) => drop(serde_json::to_writer(out, text)),
            None => out.extend(b"{\"hex\":\"".iter().copied().chain(hex(bytes)).chain(*b"\"}")),
        }
    };
    for part in ["{\"call\":\"", function.interface(), ".", function.name()] {
        out.extend_from_slice(part.as_bytes());
    }
    numbers(out, b"\",\"args\":[", &exchange.numbers);
    if let [first, rest @ ..] = used_inputs(exchange) {
        bytes(out, b",\"in\":[", first);
        rest.iter().for_each(|input| bytes(out, b",", input));
        out.push(b']');
    }
    if exchange.errno != 0 {
        let _ = write!(out, ",\"errno\":{}", exchange.errno);
    }
    if !exchange.results.is_empty() {
        numbers(out, b",\"out\":[", &exchange.results);
    }
    if !exchange.output.is_empty() {
        bytes(out, b",\"data\":", &exchange.output);
    }
    out.extend_from_slice(b"}\n");
}
