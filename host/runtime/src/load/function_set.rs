//! Sets of functions in the form that marks have.

use molerun_rewriter::FunctionId;

/// Functions, as one bit each.
#[derive(Clone, Debug, Default)]
pub(super) struct FunctionSet(Vec<u64>);

impl FunctionSet {
    pub fn from_bytes(bytes: &[u8]) -> FunctionSet {
        FunctionSet(bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.iter().flat_map(|word| word.to_le_bytes()).collect()
    }

    pub fn contains(&self, id: FunctionId) -> bool {
        self.0.get(id.index() / 64).is_some_and(|word| word >> (id.0 % 64) & 1 == 1)
    }

    /// Says whether it is new, as the two below do of any.
    pub fn insert(&mut self, id: FunctionId) -> bool {
        self.insert_word(id.0 / 64, 1 << (id.0 % 64))
    }

    /// Adds functions from `64 * word` on.
    pub fn insert_word(&mut self, word: u32, bits: u64) -> bool {
        self.0.resize(self.0.len().max(word as usize + 1), 0);
        let word = &mut self.0[word as usize];
        std::mem::replace(word, *word | bits) & bits != bits
    }

    pub fn add_all(&mut self, other: &FunctionSet) -> bool {
        (0..)
            .zip(&other.0)
            .fold(false, |is_new, (word, &bits)| self.insert_word(word, bits) | is_new)
    }
}
