//! What the host needs in order to judge a test's expectations when the test ends.

/// What the SDK has told the host about a process's expectations, which it keeps in the guest.
#[derive(Default)]
pub(crate) struct Verdict {
    verifier: Option<u32>,
    first_broken: Option<String>,
}

impl Verdict {
    /// Stores the pointer to the guest's `fn()` that panics if an expectation is unmet.
    pub fn set_verifier(&mut self, function: u32) {
        self.verifier = Some(function);
    }

    /// The pointer that [`Verdict::set_verifier`] stored, so that the function is called only once.
    pub fn take_verifier(&mut self) -> Option<u32> {
        self.verifier.take()
    }

    /// Notes that an expectation was broken. The test fails whatever becomes of the panic that follows.
    pub fn note_broken(&mut self, message: String) {
        self.first_broken.get_or_insert(message);
    }

    /// The message of the first expectation that was broken.
    pub fn first_broken(&self) -> Option<&str> {
        self.first_broken.as_deref()
    }
}
