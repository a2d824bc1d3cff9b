//! What every algorithm for mutual exclusion offers.

/// One process's end of a lock that at most one process holds at a time.
///
/// Each call returns the messages to send, each with its receiver. Every algorithm assumes that:
///
/// - all processes are given the same members, and follow the algorithm;
/// - the messages from one process to another arrive exactly once, and in the order of sending.
///
/// A message that breaks these rules can break the lock. It never causes a panic, and a process keeps at most
/// one request for each member. Messages from a process that is not a member are ignored.
///
/// ```
/// use skytick::order::{MutualExclusion, RicartAgrawala};
///
/// let members = ["alpha", "beta"];
/// let [mut alpha, mut beta] = members.map(|process| RicartAgrawala::new(process, members));
///
/// let (_, request) = alpha.request().remove(0);
/// let (_, reply) = beta.receive(&"alpha", request).remove(0);
/// assert!(alpha.receive(&"beta", reply).is_empty());
/// assert!(alpha.is_held());
///
/// // Beta gets no reply until alpha releases the lock.
/// let (_, request) = beta.request().remove(0);
/// assert!(alpha.receive(&"beta", request).is_empty());
/// let (_, reply) = alpha.release().remove(0);
/// assert!(beta.receive(&"alpha", reply).is_empty());
/// assert!(beta.is_held());
/// ```
pub trait MutualExclusion<P> {
    /// What the processes send each other.
    type Message;

    /// Asks for the lock. It does nothing if this process already waits or holds.
    #[must_use = "the messages must be sent"]
    fn request(&mut self) -> Vec<(P, Self::Message)>;

    /// Gives up the lock, or withdraws a request that still waits. Otherwise it does nothing.
    #[must_use = "the messages must be sent"]
    fn release(&mut self) -> Vec<(P, Self::Message)>;

    /// Takes in a message that `from` sent to this process.
    #[must_use = "the messages must be sent"]
    fn receive(&mut self, from: &P, message: Self::Message) -> Vec<(P, Self::Message)>;

    /// Whether this process holds the lock. Once true, it stays true until [`release`](Self::release).
    fn is_held(&self) -> bool;
}
