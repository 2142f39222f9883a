//! The areas of the system that sequences test. Each mixes the steps of several subjects.

use crate::process::Process;
use crate::steps::{
    Steps, children, descriptors, files, locks, mappings, paths, pipes, polling, signals, sockets,
    timers, transfers,
};

pub struct Area {
    pub name: &'static str,
    /// The steps from which the first few of a sequence are drawn. They make what the others work on.
    opening: &'static [Steps],
    /// The groups of steps, each with its weight.
    groups: &'static [(usize, Steps)],
}

/// The number of steps at the start of a sequence that are drawn from its area's `opening`.
const OPENING_STEPS: u32 = 4;

const AREAS: &[Area] = &[
    Area {
        name: "files",
        opening: &[files::OPENING],
        groups: &[
            (4, files::STEPS),
            (4, transfers::STEPS),
            (2, descriptors::STEPS),
            (1, paths::STEPS),
            (1, locks::STEPS),
        ],
    },
    Area {
        name: "folders",
        opening: &[files::OPENING, paths::STEPS],
        groups: &[(8, paths::STEPS), (2, files::STEPS), (1, descriptors::STEPS)],
    },
    Area {
        name: "mappings",
        opening: &[files::OPENING],
        groups: &[
            (8, mappings::STEPS),
            (2, transfers::STEPS),
            (1, files::STEPS),
            (1, descriptors::STEPS),
        ],
    },
    Area {
        name: "pipes",
        opening: &[pipes::OPENING, pipes::OPENING, files::OPENING],
        groups: &[
            (4, pipes::STEPS),
            (5, transfers::STEPS),
            (2, descriptors::STEPS),
            (1, polling::STEPS),
        ],
    },
    Area {
        name: "sockets",
        opening: &[sockets::OPENING],
        groups: &[
            (12, sockets::STEPS),
            (1, transfers::STEPS),
            (2, descriptors::STEPS),
            (1, polling::STEPS),
        ],
    },
    Area {
        name: "polling",
        opening: &[pipes::OPENING, sockets::OPENING, timers::OPENING, polling::OPENING],
        groups: &[
            (8, polling::STEPS),
            (3, transfers::STEPS),
            (2, descriptors::STEPS),
            (2, timers::STEPS),
            (1, pipes::STEPS),
            (1, sockets::STEPS),
        ],
    },
    Area {
        name: "signals",
        opening: &[pipes::OPENING, signals::STEPS],
        groups: &[(10, signals::STEPS), (1, transfers::STEPS), (1, descriptors::STEPS)],
    },
    Area {
        name: "children",
        opening: &[files::OPENING, pipes::OPENING, children::OPENING],
        groups: &[
            (10, children::STEPS),
            (3, signals::STEPS),
            (3, locks::STEPS),
            (2, transfers::STEPS),
            (1, descriptors::STEPS),
            (1, files::STEPS),
        ],
    },
];

pub fn area_names() -> impl Iterator<Item = &'static str> {
    AREAS.iter().map(|area| area.name)
}

impl Area {
    pub fn named(name: &str) -> &'static Area {
        AREAS.iter().find(|area| area.name == name).unwrap()
    }

    /// Draws and takes the step of a sequence that has this index. A child's steps have none.
    pub fn take_step(&self, process: &mut Process, index: Option<u32>) {
        let steps = match index {
            Some(..OPENING_STEPS) => process.pick(self.opening),
            _ => weighted(process, self.groups),
        };
        weighted(process, steps)(process);
    }
}

fn weighted<T: Copy>(process: &mut Process, choices: &[(usize, T)]) -> T {
    let mut repeated = choices.iter().flat_map(|&(weight, it)| std::iter::repeat_n(it, weight));
    repeated.nth(process.below(choices.iter().map(|choice| choice.0).sum())).unwrap()
}
