//! Futexes, on which std's locks, channels and parking are built.

use molerun_world::ClockId;

use super::sleep::deadline;
use super::status::{AGAIN, INVALID, Status, TIMED_OUT, unsupported};
use crate::abi::linux::calls::Width;
use crate::ids::Address;
use crate::machine::Guest;
use crate::scheduler::{self, Wait};

const WAIT: u32 = 0;
const WAKE: u32 = 1;
const REQUEUE: u32 = 3;
const COMPARE_AND_REQUEUE: u32 = 4;
const WAIT_BITSET: u32 = 9;
const WAKE_BITSET: u32 = 10;
const PRIVATE: u32 = 128;
const CLOCK_REALTIME: u32 = 256;

/// The `futex` system call. `list` is the address of its variadic arguments, of which only those
/// that the operation takes are present.
pub(crate) fn futex(guest: &mut Guest<'_>, list: Address, width: Width) -> Status {
    let [word, operation, value] = guest.words(list)?;
    let argument = |guest: &Guest<'_>, index: u32| guest.words(list + 4 * index).map(|[word]| word);
    let (word, command) = (Address(word), operation & !(PRIVATE | CLOCK_REALTIME));
    let bits = if matches!(command, WAIT_BITSET | WAKE_BITSET) { argument(guest, 5)? } else { !0 };
    if word.0 % 4 != 0 || bits == 0 {
        return Err(INVALID);
    }
    scheduler::before_system_call(guest, "futex")?;
    match command {
        WAIT | WAIT_BITSET => {
            let clock =
                if operation & CLOCK_REALTIME != 0 { ClockId::Wall } else { ClockId::Monotonic };
            let until = match argument(guest, 3)? {
                0 => None,
                time => deadline(
                    guest,
                    (Address(time), width),
                    (command == WAIT_BITSET).then_some(clock),
                )?,
            };
            require_value(guest, word, value)?;
            if scheduler::block(guest, Wait::Futex(word, bits), until)? {
                Ok(0)
            } else {
                Err(TIMED_OUT)
            }
        }
        WAKE | WAKE_BITSET => Ok(wake(guest, word, bits, value.max(1))),
        // A waiter must allow for spurious wake-ups, so the waiters that would be requeued are
        // woken.
        REQUEUE | COMPARE_AND_REQUEUE => {
            if command == COMPARE_AND_REQUEUE {
                require_value(guest, word, argument(guest, 5)?)?;
            }
            Ok(wake(guest, word, bits, value.saturating_add(argument(guest, 3)?)))
        }
        _ => Err(unsupported(&format!("the futex operation {command}"))),
    }
}

fn require_value(guest: &mut Guest<'_>, word: Address, expected: u32) -> Status<()> {
    guest.check_escape(word, 4);
    if guest.words(word)? == [expected] { Ok(()) } else { Err(AGAIN) }
}

fn wake(guest: &mut Guest<'_>, word: Address, bits: u32, most: u32) -> u32 {
    scheduler::wake(guest, Wait::Futex(word, bits), most as usize) as u32
}
