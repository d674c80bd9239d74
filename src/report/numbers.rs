//! Counts and rates, as people read them.

use std::fmt::Display;

/// `1,234,567`
pub fn grouped(number: impl Display) -> String {
    let digits = number.to_string();
    let mut text = String::with_capacity(digits.len() + digits.len() / 3);
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// `1 core`, `2 cores`
pub fn counted(number: impl Display, noun: &str) -> String {
    let number = grouped(number);
    let plural = if number == "1" { "" } else { "s" };
    format!("{number} {noun}{plural}")
}

/// `a`, `a and b`, `a, b and c`
pub fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    let mut items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

/// `a, b and 3 more`
pub fn listed_up_to(most: usize, items: impl ExactSizeIterator<Item = impl Display>) -> String {
    let more = (items.len() > most).then(|| format!("{} more", items.len() - most));
    listed(items.take(most).map(|item| item.to_string()).chain(more))
}

/// `128 MiB`, in the largest unit that is exact.
pub fn bytes(number: u64) -> String {
    let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.into_iter().find(|(shift, _)| number.trailing_zeros() >= *shift) {
        Some((shift, unit)) => format!("{} {unit}", grouped(number >> shift)),
        None => counted(number, "byte"),
    }
}

/// How often something happened in a number of trials.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    pub hits: u64,
    pub trials: u64,
}

impl Rate {
    pub const fn new(hits: u64, trials: u64) -> Self {
        Self { hits, trials }
    }

    pub fn share(self) -> f64 {
        self.hits as f64 / self.trials.max(1) as f64
    }

    /// Wilson's 95% score interval, which stays sound for rare and unseen events.
    pub fn interval(self) -> (f64, f64) {
        const Z: f64 = 1.959_963_984_540_054;
        if self.trials == 0 {
            return (0.0, 1.0);
        }
        let (hits, trials) = (self.hits as f64, self.trials as f64);
        let centre = hits + Z * Z / 2.0;
        let spread = Z * (hits * (trials - hits) / trials + Z * Z / 4.0).sqrt();
        let [low, high] =
            [-spread, spread].map(|offset| ((centre + offset) / (trials + Z * Z)).clamp(0.0, 1.0));
        (if self.hits == 0 { 0.0 } else { low }, if self.hits == self.trials { 1.0 } else { high })
    }

    /// `12.35%` or `0.30 ppm`. It reads 0% or 100% only if it is.
    pub fn share_text(self) -> String {
        match self.share() {
            _ if self.hits == 0 => "0%".into(),
            _ if self.hits == self.trials => "100%".into(),
            share if share > 0.9999 => ">99.99%".into(),
            share => {
                let unit = Unit::of(share);
                format!("{}{}", unit.digits(share, f64::round), unit.name)
            }
        }
    }

    /// `12.33–12.37%`, or the bound alone for what never or always happened. It rounds outwards.
    pub fn interval_text(self) -> String {
        let (low, high) = self.interval();
        let unit = Unit::of(high);
        if self.hits == 0 {
            format!("< {}", self.bound_text())
        } else if high > 0.9999 {
            format!("> {}%", unit.digits(low.min(0.9999), f64::floor))
        } else {
            format!("{}–{}{}", unit.digits(low, f64::floor), unit.digits(high, f64::ceil), unit.name)
        }
    }

    /// The upper end of the interval.
    pub fn bound_text(self) -> String {
        let (_, high) = self.interval();
        let unit = Unit::of(high);
        format!("{}{}", unit.digits(high, f64::ceil), unit.name)
    }

    /// At most six characters: `12.3%`, `0.12%`, `3e-7`.
    pub fn brief_text(self) -> String {
        match self.share() {
            _ if self.hits == 0 => "0".into(),
            _ if self.hits == self.trials => "100%".into(),
            share if share > 0.999 => ">99.9%".into(),
            share if share >= 0.01 => format!("{:.1}%", 100.0 * share),
            share if share >= 0.001 => format!("{:.2}%", 100.0 * share),
            share => format!("{share:.0e}"),
        }
    }

    /// `12%`, or `<1%` for a share that is not zero but would round to it.
    pub fn percent_text(self) -> String {
        match 100.0 * self.share() {
            percent if self.hits > 0 && percent < 0.5 => "<1%".into(),
            percent => format!("{percent:.0}%"),
        }
    }

    /// From 0 to 1 on a log scale, on which a single hit is still well above 0.
    pub fn log_length(self) -> f64 {
        if self.hits == 0 { 0.0 } else { (2.0 * self.hits as f64).ln() / (2.0 * self.trials as f64).ln() }
    }
}

/// The unit in which `share` is spelt, as a power of ten and a name.
pub fn rate_unit(share: f64) -> (i32, &'static str) {
    match share {
        1e-3.. => (2, "%"),
        1e-7.. => (6, " ppm"),
        _ => (9, " ppb"),
    }
}

/// A unit and a number of decimals that give a share at least two digits.
struct Unit {
    name: &'static str,
    scale: f64,
    decimals: i32,
}

impl Unit {
    fn of(share: f64) -> Self {
        let (exponent, name) = rate_unit(share);
        let scale = f64::from(10u32.pow(exponent.unsigned_abs()));
        let fewest_decimals = if name == "%" { 2 } else { 0 };
        let decimals = 1 - (share * scale).max(1e-9).log10().floor() as i32;
        Self { name, scale, decimals: decimals.max(fewest_decimals) }
    }

    fn digits(&self, share: f64, round: fn(f64) -> f64) -> String {
        let steps = 10f64.powi(self.decimals);
        format!("{:.*}", self.decimals as usize, round(share * self.scale * steps) / steps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_wilsons() {
        let (low, high) = Rate::new(81, 263).interval();
        assert!((low - 0.2553).abs() < 1e-4 && (high - 0.3662).abs() < 1e-4, "{low} {high}");
    }

    #[test]
    fn rare_and_nearly_certain_rates_do_not_round_away() {
        let texts = |hits| {
            let rate = Rate::new(hits, 10_000_000);
            [rate.share_text(), rate.interval_text(), rate.brief_text()]
        };
        assert_eq!(texts(0), ["0%", "< 0.39 ppm", "0"]);
        assert_eq!(texts(3), ["0.30 ppm", "0.10–0.89 ppm", "3e-7"]);
        assert_eq!(texts(1_234_567), ["12.35%", "12.32–12.37%", "12.3%"]);
        assert_eq!(texts(9_999_997), [">99.99%", "> 99.99%", ">99.9%"]);
        assert_eq!(texts(10_000_000), ["100%", "> 99.99%", "100%"]);
    }

    #[test]
    fn counts_read_as_english() {
        assert_eq!([counted(1, "core"), counted(1_234_567, "state")], ["1 core", "1,234,567 states"]);
        assert_eq!([listed(["a"]), listed(["a", "b", "c"])], ["a", "a, b and c"]);
        assert_eq!([bytes(2 << 30), bytes(1000)], ["2 GiB", "1,000 bytes"]);
    }
}
