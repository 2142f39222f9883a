//! What the host needs in order to judge a test's expectations when the test ends.

/// What the host needs to judge a guest process's `expect!`s when the test ends: the guest function
/// that verifies them, and the first that was broken. The expectations themselves stay in the guest.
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

    /// Takes the pointer to the guest's function that panics if an expectation is unmet, so that the
    /// function is called only once. [`Verdict::set_verifier`] stores it.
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
