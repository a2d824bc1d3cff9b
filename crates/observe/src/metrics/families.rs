//! Builds families of metrics.

use prometheus::proto::{Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType};
use skytick_engine as engine;
use skytick_text::printable;

const PREFIX: &str = "skytick_";

pub type Labels = Vec<(&'static str, String)>;

/// Every family, including those that have no value at present.
#[derive(Default)]
pub struct Families(pub Vec<MetricFamily>);

fn labelled(labels: Labels) -> Metric {
    let pair = |(name, value): (&str, String)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.into());
        pair.set_value(printable(&value));
        pair
    };
    Metric::from_label(labels.into_iter().map(pair).collect())
}

impl Families {
    fn push(&mut self, name: &str, help: &str, kind: MetricType, metrics: Vec<Metric>) {
        let mut family = MetricFamily::default();
        family.set_name(format!("{PREFIX}{name}"));
        family.set_help(help.into());
        family.set_field_type(kind);
        family.set_metric(metrics);
        self.0.push(family);
    }

    /// A name that ends in `_total` is a counter's, and any other a gauge's.
    pub fn series(&mut self, name: &str, help: &str, values: impl IntoIterator<Item = (Labels, f64)>) {
        let kind = if name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE };
        let metrics = values.into_iter().filter(|(_, value)| value.is_finite()).map(|(labels, value)| {
            let mut metric = labelled(labels);
            if kind == MetricType::COUNTER {
                let mut counter = Counter::default();
                counter.set_value(value);
                metric.set_counter(counter);
            } else {
                let mut gauge = Gauge::default();
                gauge.set_value(value);
                metric.set_gauge(gauge);
            }
            metric
        });
        self.push(name, help, kind, metrics.collect());
    }

    pub fn one(&mut self, name: &str, help: &str, value: impl Into<Option<f64>>) {
        self.series(name, help, value.into().map(|value| (Vec::new(), value)));
    }

    /// One series for each of `items` that has a value.
    pub fn each<T>(
        &mut self,
        items: &[(Labels, T)],
        name: &str,
        help: &str,
        value: impl Fn(&T) -> Option<f64>,
    ) {
        self.series(
            name,
            help,
            items.iter().filter_map(|(labels, item)| Some((labels.clone(), value(item)?))),
        );
    }

    /// For each item that has a word, a series for each of `words`: 1 for its own, and 0 for the others.
    pub fn words<T>(
        &mut self,
        items: &[(Labels, T)],
        (name, help): (&str, &str),
        (label, words): (&'static str, &[&str]),
        word: impl Fn(&T) -> Option<String>,
    ) {
        let known = items.iter().filter_map(|(labels, item)| Some((labels, word(item)?)));
        let values = known.flat_map(|(labels, own)| {
            words.iter().map(move |&word| {
                ([labels.clone(), vec![(label, word.into())]].concat(), f64::from(own == word))
            })
        });
        self.series(name, help, values);
    }

    pub fn histogram(&mut self, name: &str, help: &str, counts: &engine::Histogram) {
        let bucket = |&(limit, count): &(f64, u64)| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(limit);
            bucket.set_cumulative_count(count);
            bucket
        };
        let mut metric = Metric::default();
        let mut histogram = Histogram::default();
        histogram.set_bucket(counts.buckets.iter().map(bucket).collect());
        histogram.set_sample_count(counts.count);
        histogram.set_sample_sum(counts.sum);
        metric.set_histogram(histogram);
        self.push(name, help, MetricType::HISTOGRAM, vec![metric]);
    }
}
