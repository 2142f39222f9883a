//! Keeps the explorer's labels right where the host, and not the guest, moves values.

use std::sync::Arc;

use molerun_rewriter::shadow::layout::{self, LABEL_STEP};
use molerun_values::{Defaults, Label, Scalar};
use wasmtime::Extern;

use super::guest::Guest;
use super::inputs::{Inputs, Shadow};
use super::state::State;
use crate::ids::Address;

impl Guest<'_> {
    pub(super) fn find_shadow(&mut self) {
        let map = self.module().catalog().shadow.as_ref();
        let (regions, has_feedback) =
            (map.map(|map| map.regions), map.is_some_and(|map| map.feedback.is_some()));
        let memory =
            regions.and_then(|_| self.export(layout::MEMORY)).and_then(Extern::into_memory);
        self.0.data_mut().process.shadow =
            memory.zip(regions).map(|(memory, regions)| Shadow { memory, regions, has_feedback });
    }

    /// Sets the source of the test's inputs. Until this is called, each input takes its default
    /// value.
    pub fn set_inputs(&mut self, inputs: Arc<dyn Inputs>) {
        self.0.data_mut().test.inputs = Some(inputs);
    }

    /// The source of the values that the test asks for as inputs.
    pub fn inputs(&self) -> Arc<dyn Inputs> {
        self.0.data().test.inputs.clone().unwrap_or_else(|| Arc::new(Defaults))
    }

    /// Sets whether the data that this thread passes to system calls is thrown away. If so, an input
    /// in that data does not count as having gone where the explorer cannot track it.
    pub(crate) fn set_discarding(&mut self, discards: bool) {
        self.0.data_mut().thread.is_discarding = discards;
    }

    /// Tells the explorer that the run depends on something that the explorer does not follow, so
    /// that its search is not exhaustive.
    pub(crate) fn note_escape(&self) {
        let State { test, thread, .. } = self.0.data();
        test.inputs.iter().filter(|_| !thread.is_discarding).for_each(|inputs| inputs.escaped());
    }

    fn labelled(&self) -> Option<Shadow> {
        self.0.data().process.shadow.filter(|shadow| shadow.regions.cells != 0)
    }

    /// The coverage counters of the module's blocks and branches, and how far apart the operands of
    /// its comparisons were. Both are empty unless the module is instrumented.
    pub fn coverage(&self) -> (&[u8], &[u8]) {
        let Some((shadow, map)) =
            self.0.data().process.shadow.zip(self.module().catalog().shadow.as_ref())
        else {
            return (&[], &[]);
        };
        let part = |start: u32, length: u32| {
            &shadow.memory.data(&self.0)[start as usize..][..length as usize]
        };
        (part(map.regions.counters, map.counters), part(map.regions.distances, 4 * map.distances))
    }

    /// Resets to zero the coverage counters, and the record of how far apart the operands of
    /// comparisons were.
    pub fn clear_coverage(&mut self) {
        let Some(Shadow { memory, regions, .. }) = self.0.data().process.shadow else { return };
        let (counters, distances) = self.coverage();
        let parts = [(regions.counters, counters.len()), (regions.distances, distances.len())];
        for (start, length) in parts {
            memory.data_mut(&mut self.0)[start as usize..][..length].fill(0);
        }
    }

    /// The four-byte cells that hold the explorer's taint tags for `length` bytes of guest memory at
    /// `address`, cut off where the tracked memory ends.
    fn cells(&mut self, address: Address, length: u32) -> &mut [[u8; 4]] {
        let Some(Shadow { memory, regions, .. }) = self.labelled() else { return &mut [] };
        let cells = memory.data_mut(&mut self.0)
            [regions.cell(address.0) as usize..regions.cells as usize]
            .as_chunks_mut()
            .0;
        let length = cells.len().min(length as usize);
        &mut cells[..length]
    }

    /// Tags `length` bytes of guest memory at `address` as holding the value with `label` (the taint
    /// tag that ties a value to the explorer's inputs). Label 0 tags them as depending on no input.
    pub fn set_label(&mut self, address: Address, length: u32, label: Label) {
        for (cell, byte) in self.cells(address, length).iter_mut().zip(0..) {
            // A value of 16 bytes is labelled as two values of 8 bytes.
            let new = if label == 0 {
                [0; 4]
            } else {
                (label + byte / 8 * LABEL_STEP + byte % 8).to_le_bytes()
            };
            // Reading a page that was never written costs less than writing it.
            if *cell != new {
                *cell = new;
            }
        }
    }

    /// Gives `length` bytes of guest memory at `to` the explorer's taint tags of the bytes at `from`.
    pub(crate) fn copy_labels(&mut self, from: Address, to: Address, length: u32) {
        let cells = self.cells(from, length).to_vec();
        self.cells(to, length).iter_mut().zip(cells).for_each(|(cell, copy)| *cell = copy);
    }

    /// If any of `length` bytes of guest memory at `address` depends on an input, tells the explorer
    /// that the input has gone where it cannot be tracked. The host calls this before it acts on the
    /// bytes.
    pub(crate) fn check_escape(&mut self, address: Address, length: u32) {
        if self.cells(address, length).iter().any(|&cell| cell != [0; 4]) {
            self.note_escape();
        }
    }

    /// If any of the first `count` arguments of the guest's current call to the host depends on an
    /// input, tells the explorer that the input has gone where it cannot be tracked.
    pub(crate) fn check_argument_escape(&mut self, count: usize) {
        let Some(Shadow { memory, regions, .. }) = self.labelled() else { return };
        if memory.data(&self.0)[regions.arguments as usize..][..4 * count]
            .iter()
            .any(|&byte| byte != 0)
        {
            self.note_escape();
        }
    }

    /// The explorer's label (taint tag) for the WebAssembly number that would pass one scalar field
    /// of a value in guest memory, given the value's address and the field's offset and type.
    pub(crate) fn piece_label(
        &mut self,
        address: Address,
        (offset, scalar): (u32, Scalar),
    ) -> Label {
        let address = address + offset;
        let cells: Vec<_> =
            self.cells(address, scalar.size()).iter().copied().map(u32::from_le_bytes).collect();
        match (&self.0.data().test.inputs, self.read(address, scalar.size())) {
            (Some(inputs), Ok(bytes)) if cells.iter().any(|&cell| cell != 0) => {
                inputs.register(&cells, bytes, matches!(scalar, Scalar::Signed(_)))
            }
            _ => 0,
        }
    }

    /// Tells the explorer that the run branches on the `bool` at `address`, so that the explorer
    /// also tries the other value.
    pub fn branch_on_bool(&mut self, address: Address) {
        let (label, value) = (
            self.piece_label(address, (0, Scalar::Bool)),
            self.load_piece(address, (0, Scalar::Bool)),
        );
        self.inputs().branch(label, value.unwrap_or(0) as u32);
    }

    /// The label (the taint tag that ties a value to the explorer's inputs) of argument `index` of
    /// the call that the guest has just made.
    pub(crate) fn argument_label(&self, index: usize) -> Label {
        let register = |shadow: Shadow| {
            let start = shadow.regions.arguments as usize + 4 * index;
            shadow.memory.data(&self.0)[start..].first_chunk().copied()
        };
        self.labelled().and_then(register).map_or(0, u32::from_le_bytes)
    }

    /// The label (the taint tag that ties a value to the explorer's inputs) of the first result of
    /// the guest call that has just returned.
    pub(crate) fn result_label(&self) -> Label {
        let register = |shadow: Shadow| {
            shadow.memory.data(&self.0)[shadow.regions.results as usize..].first_chunk().copied()
        };
        self.labelled().and_then(register).map_or(0, u32::from_le_bytes)
    }

    /// Sets the explorer's labels (taint tags) on the WebAssembly arguments of the next call into the
    /// guest, or on the results of the current call. Values beyond the end of the given labels are
    /// tagged as depending on no input.
    pub(crate) fn set_register_labels(
        &mut self,
        are_results: bool,
        count: usize,
        labels: &[Label],
    ) {
        let Some(Shadow { memory, regions, .. }) = self.labelled() else { return };
        let start = if are_results { regions.results } else { regions.arguments } as usize;
        let registers = memory.data_mut(&mut self.0)[start..][..4 * count].as_chunks_mut().0;
        for (index, register) in registers.iter_mut().enumerate() {
            *register = labels.get(index).copied().unwrap_or(0).to_le_bytes();
        }
    }
}
