//! A channel in which every subscriber gets every message.

use std::fmt::{self, Debug};

use crate::{Reader, StmResult, TVar, Transaction, unwrap_or_retry};

/// A position in the list of messages. Only positions keep the messages after them alive.
#[derive(Clone)]
struct Position<T> {
    /// How many messages came before.
    number: u64,
    /// Empty until the message is sent, and never changed after that.
    link: TVar<Option<Message<T>>>,
}

struct Message<T> {
    value: T,
    next: Position<T>,
}

impl<T: Send + Sync + 'static> Position<T> {
    fn new(number: u64) -> Self {
        Self {
            number,
            link: TVar::new(None),
        }
    }
}

/// The sending side of a channel in which every subscriber gets every message, in one order.
/// Cloning it gives another handle to the same channel.
///
/// Sending never waits. A message is kept until every [`TSubscriber`] has received it or been
/// dropped, so one that stops receiving makes the channel grow without limit.
///
/// ```
/// use hytm::atomically;
/// use hytm::collections::TBroadcast;
///
/// let news = TBroadcast::new();
/// let early = atomically(|tx| news.subscribe(tx));
/// atomically(|tx| news.send(tx, "first"));
/// let late = atomically(|tx| news.subscribe(tx));
/// atomically(|tx| news.send(tx, "second"));
/// assert_eq!(atomically(|tx| early.drain(tx)), ["first", "second"]);
/// assert_eq!(atomically(|tx| late.recv(tx)), "second");
/// ```
#[derive(Clone)]
pub struct TBroadcast<T> {
    end: TVar<Position<T>>,
}

/// One subscription to a [`TBroadcast`].
///
/// Clones share the subscription, so each message goes to just one of them. A subscriber
/// conflicts with the sender only when it has no message left, and never with other subscribers.
#[derive(Clone)]
pub struct TSubscriber<T> {
    next: TVar<Position<T>>,
    end: TVar<Position<T>>,
}

impl<T: Clone + Send + Sync + 'static> TBroadcast<T> {
    /// Creates a channel with no subscribers.
    pub fn new() -> Self {
        Self {
            end: TVar::new(Position::new(0)),
        }
    }

    /// Sends `value` to everyone who is subscribed now.
    pub fn send(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        let end = self.end.read_ref(tx)?;
        let next = Position::new(end.number + 1);
        self.end.write(tx, next.clone())?;
        end.link.write(tx, Some(Message { value, next }))
    }

    /// Subscribes to the messages sent from now on.
    pub fn subscribe(&self, tx: &mut impl Reader) -> StmResult<TSubscriber<T>> {
        Ok(TSubscriber {
            next: TVar::new(self.end.read(tx)?),
            end: self.end.clone(),
        })
    }
}

impl<T: Clone + Send + Sync + 'static> TSubscriber<T> {
    /// Takes the next message, and retries if there is none.
    pub fn recv(&self, tx: &mut Transaction) -> StmResult<T> {
        unwrap_or_retry(self.try_recv(tx)?)
    }

    /// Takes the next message, if there is one.
    pub fn try_recv(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        let Some(message) = self.message(tx)? else {
            return Ok(None);
        };
        let value = message.value.clone();
        self.next.write(tx, message.next.clone())?;
        Ok(Some(value))
    }

    /// A clone of the next message. Retries if there is none.
    pub fn peek(&self, tx: &mut impl Reader) -> StmResult<T> {
        unwrap_or_retry(self.try_peek(tx)?)
    }

    /// A clone of the next message, if there is one.
    pub fn try_peek(&self, tx: &mut impl Reader) -> StmResult<Option<T>> {
        Ok(self.message(tx)?.map(|message| message.value.clone()))
    }

    /// Takes every waiting message, oldest first. Never waits.
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<T>> {
        std::iter::from_fn(|| self.try_recv(tx).transpose()).collect()
    }

    /// The number of waiting messages. Conflicts with every send.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        Ok((self.end.read_ref(tx)?.number - self.next.read_ref(tx)?.number) as usize)
    }

    /// Whether [`recv`](Self::recv) would wait.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        Ok(self.message(tx)?.is_none())
    }

    fn message<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Option<&'a Message<T>>> {
        Ok(self.next.read_ref(tx)?.link.read_ref(tx)?.as_ref())
    }
}

impl<T: Clone + Send + Sync + 'static> Default for TBroadcast<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone + Send + Sync + 'static> Debug for TBroadcast<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let sent = self.end.read_atomic().number;
        f.debug_struct("TBroadcast").field("sent", &sent).finish()
    }
}

impl<T: Clone + Send + Sync + 'static> Debug for TSubscriber<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let next = self.next.read_atomic().number;
        let waiting = self.end.read_atomic().number.saturating_sub(next);
        f.debug_struct("TSubscriber")
            .field("waiting", &waiting)
            .finish()
    }
}
