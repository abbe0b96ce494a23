//! The store for several machines. A lock is a lease that its holder renews, and every write
//! checks the lease in the same script, so a server that was paused cannot overwrite newer data.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use redis::{Cmd, FromRedisValue, RedisResult};

use super::redis_connection::{Connection, Endpoint};
use super::store::{Store, Token};
use super::{Error, Id, Record, Result, Wait, now};

const FORMAT: u32 = 1;
const MAX_IDLE_CONNECTIONS: usize = 16;

// Every script gets the session, its lock and its gate as keys. Each is safe to send twice.

/// The gate names the next in line, so that a busy server cannot keep taking the lock back.
const LOCK: &str = "
    local holder, next = redis.call('GET', KEYS[2]), redis.call('GET', KEYS[3])
    if holder == ARGV[1] then return 1 end
    if next and next ~= ARGV[1] then return 0 end
    if holder then
        if ARGV[3] == '1' then redis.call('SET', KEYS[3], ARGV[1], 'PX', 250) end
        return 0
    end
    redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2])
    redis.call('DEL', KEYS[3])
    return 1";
const RENEW: &str =
    "if redis.call('GET', KEYS[2]) == ARGV[1] then redis.call('PEXPIRE', KEYS[2], ARGV[2]) end";
const UNLOCK: &str = "if redis.call('GET', KEYS[2]) == ARGV[1] then redis.call('DEL', KEYS[2]) end";
const WRITE: &str = "
    if ARGV[1] ~= '' and redis.call('GET', KEYS[2]) ~= ARGV[1] then return 0 end
    if #ARGV == 1 then redis.call('DEL', KEYS[1]) return 1 end
    redis.call('HSET', KEYS[1], 'data', ARGV[2], 'created', ARGV[3], 'accessed', ARGV[4], 'timeout', ARGV[5])
    redis.call('PEXPIRE', KEYS[1], ARGV[6])
    return 1";
const TOUCH: &str = "
    local timeout = redis.call('HGET', KEYS[1], 'timeout')
    if not timeout then return end
    redis.call('HSET', KEYS[1], 'accessed', ARGV[1])
    redis.call('PEXPIRE', KEYS[1], string.format('%.0f', math.min(timeout, 1e10) * 1000))";

pub struct Redis {
    endpoint: Endpoint,
    prefix: String,
    lease: Duration,
    idle: Mutex<Vec<Connection>>,
    leases: Mutex<HashMap<Id, Token>>,
}

impl Redis {
    pub fn open(endpoint: Endpoint, prefix: &str, lease: Duration) -> Result<Arc<Self>> {
        let store = Arc::new(Self {
            endpoint,
            prefix: prefix.into(),
            lease,
            idle: Mutex::default(),
            leases: Mutex::default(),
        });
        let renewer = store.clone();
        let started = std::thread::Builder::new()
            .name("psp-leases".into())
            .spawn(move || renewer.renew_leases());
        started.map(|_| store).map_err(|error| Error::Store(error.to_string()))
    }

    fn renew_leases(&self) {
        loop {
            std::thread::sleep(self.lease / 4);
            let held = self.leases.lock().clone();
            // After a failure the next round tries again; a lease that ran out shows at the save.
            let _ = held.iter().try_for_each(|(&id, token)| {
                self.run::<()>(self.script(RENEW, id).arg(token).arg(self.lease_ms()))
            });
        }
    }

    fn lease_ms(&self) -> u64 {
        self.lease.as_millis() as u64
    }

    fn key(&self, kind: &str, id: Id) -> String {
        format!("{}:{FORMAT}:{kind}:{id}", self.prefix)
    }

    fn script(&self, source: &str, id: Id) -> Cmd {
        let mut command = redis::cmd("EVAL");
        command.arg(source).arg(3).arg(&["session", "lock", "gate"].map(|kind| self.key(kind, id)));
        command
    }

    fn run<T: FromRedisValue>(&self, command: &Cmd) -> Result<T> {
        let attempt = |mut connection: Connection| {
            let value = connection.query(command)?;
            let mut idle = self.idle.lock();
            if idle.len() < MAX_IDLE_CONNECTIONS {
                idle.push(connection);
            }
            RedisResult::Ok(value)
        };
        let idle = self.idle.lock().pop().filter(Connection::is_usable);
        let result = match idle.map(attempt) {
            Some(Ok(value)) => Ok(value),
            Some(Err(error)) if error.is_timeout() => Err(error),
            // A connection from before a restart of Redis fails once.
            _ => self.endpoint.connect().and_then(attempt),
        };
        result.map_err(|error| Error::Store(format!("Redis: {error}")))
    }
}

impl Store for Redis {
    fn try_lock(&self, id: Id, token: &mut Token, waiting: bool) -> Result<bool> {
        if token.is_empty() {
            *token = Id::random()?.to_string();
        }
        let locked = self
            .run(self.script(LOCK, id).arg(&*token).arg(self.lease_ms()).arg(u8::from(waiting)))?;
        if locked {
            self.leases.lock().insert(id, token.clone());
        }
        Ok(locked)
    }

    fn unlock(&self, id: Id, token: &Token) {
        let was_held = self.leases.lock().remove(&id).is_some();
        if was_held {
            // If this fails the lease runs out by itself.
            let _ = self.run::<()>(self.script(UNLOCK, id).arg(token));
        }
    }

    fn load(&self, id: Id) -> Result<Option<Record>> {
        let fields = ["data", "created", "accessed", "timeout"];
        match self.run(redis::cmd("HMGET").arg(self.key("session", id)).arg(&fields))? {
            (Some(data), Some(created), Some(accessed), Some(timeout)) => {
                Ok(Some(Record { data, created, accessed, timeout }))
            }
            _ => Ok(None),
        }
    }

    fn write(&self, id: Id, record: Option<&Record>, token: Option<&Token>, _: Wait) -> Result<()> {
        let mut command = self.script(WRITE, id);
        command.arg(token.map_or("", String::as_str));
        if let Some(Record { data, created, accessed, timeout }) = record {
            let life_ms = ((accessed + timeout - now()).clamp(0.001, 1e10) * 1000.0) as u64;
            command.arg(data).arg(created).arg(accessed).arg(timeout).arg(life_ms);
        }
        if self.run(&command)? { Ok(()) } else { Err(Error::LockLost) }
    }

    fn touch(&self, id: Id, _: Wait) -> Result<()> {
        self.run(self.script(TOUCH, id).arg(now()))
    }
}
