/* Whom to believe: the gate, isolation, and the search for an attitude.
 *
 * The search starts four filters 90 degrees apart about the first direction that it is given, and
 * drops those that fit badly (Eq. 4.11). It finds the first attitude. It runs again, beside the
 * main filter, when a sensor keeps disagreeing and the others cannot prove that filter right. If
 * the search then explains every sensor, the main filter was wrong, and is replaced. If the search
 * fails as well, the sensor is at fault.
 */
#include "adcs_internal.h"

#define SILENT_PERIODS 5.0f      /* a few lost samples in a row are common, and five are not... */
#define SILENT_TIME 1.0f         /* ...but a computer may stall for a part of this many seconds */
#define ALIGNED_VARIANCE 0.0625f /* rad^2, three axes together; beyond it, angles are not small */
#define LOST_VARIANCE 1.0f       /* rad^2; beyond it, an update may settle on a wrong attitude */

/* A sensor's strain is its running mean of NIS for each row, so 1 when it is sound. */
#define STRAIN_WEIGHT 0.1f
#define OUTLIER_STRAIN 12.5f   /* what an outlier counts for: 5 sigma on two rows */
#define STRAIN_TO_ISOLATE 6.0f /* six outliers in a row, or an offset of 3 sigma */
#define STRAIN_TO_READMIT 2.0f /* about 20 sound samples later */
#define OUTLIERS_TO_SUSPECT 2  /* in a row; a single one is only skipped */
#define AGREEMENTS_TO_PROVE 30 /* samples that show a sensor to have been sound */
#define DISTINCT_SINE 0.2f     /* two directions that are closer hardly fix the attitude */

#define NOISE_WEIGHT 0.03f     /* of each sample in a sensor's noise level */
#define NOISE_MARGIN 1.3f      /* the level is raised only as far as this share, so chance cannot */
#define MOST_NOISE_RATIO 10.0f /* of one sample, so that an outlier hardly counts */
#define MOST_NOISE_SCALE 1e6f
#define PERSISTENCE_WEIGHT 0.02f    /* white residuals then leave 0.01 on each row... */
#define PERSISTENCE_BY_CHANCE 0.15f /* ...and seldom this much in all */
#define EXCESS_BY_CHANCE 0.3f /* of a sample's variance: three times the scatter of that mean */
#define LASTING_FACTOR 6.0f   /* on what persists, for what the filter has absorbed unseen */

#define HYPOTHESIS_VARIANCE 0.2f /* rad^2 of an angle that is spread evenly over 90 degrees */
#define COST_TO_DROP 40.0f       /* over the likeliest: odds of 20,000 to 1 */
#define MOST_COST 100.0f         /* of one sample */
#define MISFIT_ALLOWANCE 1.5f    /* the drift of Eq. 6.5 for each row, and its limit in gate^2 */
#define FIRST_YOUTH 3.0f         /* a filter that one direction has just settled is overconfident */
#define BIAS_STEP 0.01f          /* rad/s by which a gyro's bias may have jumped, at the least */
#define MOST_BIAS_STEPS 10       /* of those, after as many failures to find any attitude */
#define NOISE_STEP 4.0f          /* on every variance, when no attitude fits the sensors */
/* The search must explain so many of a suspect's samples, over so many seconds, to take over. It
 * takes the longer if another sensor agrees with the main filter, and the suspect once did too. */
#define SHORT_TRIAL_SAMPLES 10
#define SHORT_TRIAL_TIME 1.0f
#define LONG_TRIAL_SAMPLES 120
#define LONG_TRIAL_TIME 30.0f
#define MOST_RETRIALS 9.0f /* for a lone direction, each failure adds that time again */

int adcs_is_recent(const AdcsTrack *track, float seconds) {
  return seconds <= most(SILENT_PERIODS * track->period, SILENT_TIME);
}

const AdcsMekf *adcs_leader(const AdcsFilter *filter) {
  return filter->has_attitude || !filter->search.count ? &filter->main : filter->search.hypotheses;
}

static int is_suspect(const AdcsTrack *track) {
  return track->isolated || track->outliers >= OUTLIERS_TO_SUSPECT;
}

/* What the sensors that are giving samples make of the main filter. */
typedef struct {
  int live, suspects, witnesses;
  int is_fixed;      /* the witnesses show the whole attitude */
  int all_proven;    /* each suspect has been sound before */
  float worst_miss2; /* rad^2, of a suspect */
} Poll;

static Poll poll(const AdcsFilter *filter) {
  Poll found = {0, 0, 0, 0, 1, 0};
  Vec first = vec(0, 0, 0);
  for (int sensor = GYRO + 1; sensor < ADCS_SENSOR_COUNT; sensor++) {
    const AdcsTrack *track = &filter->tracks[sensor];
    if (!adcs_is_recent(track, track->unused_for)) continue;
    found.live++;
    if (is_suspect(track)) {
      found.suspects++;
      found.all_proven &= track->agreements >= AGREEMENTS_TO_PROVE;
      found.worst_miss2 = most(track->miss2, found.worst_miss2);
    } else if (!track->outliers) {
      Vec direction = adcs_unit(track->reference);
      if (!found.witnesses++) first = direction;
      found.is_fixed |= adcs_sources[sensor].kind == ADCS_STAR_TRACKER ||
                        norm2(cross(first, direction)) > square(DISTINCT_SINE);
    }
  }
  return found;
}

/* Eq. 5.1, simplified. Only the change from one residual to the next counts as noise, so neither an
 * offset nor a drifting gyro can pass for it. */
static void adapt_noise(AdcsTrack *track, const Innovation *found, int rows) {
  float ratio = norm2(sub(found->whitened, track->last_whitened)) / (float)(2 * rows);
  float factor = 1 + NOISE_WEIGHT * (least(ratio, MOST_NOISE_RATIO) - NOISE_MARGIN);
  track->noise_scale = clip(track->noise_scale * factor, 1, MOST_NOISE_SCALE);
  track->last_whitened = found->whitened;
}

static void watch_persistence(AdcsTrack *track, const Observation *observation,
                              const Innovation *found) {
  /* A field whose strength is off has its direction off by about as much, even where the filter
   * has absorbed that. Noise adds nothing to the product of one sample's excess and the next. */
  float product = observation->excess * track->last_excess;
  product -= EXCESS_BY_CHANCE * observation->variances[0];
  track->lasting_excess += PERSISTENCE_WEIGHT * (product - track->lasting_excess);
  track->last_excess = observation->excess;
  Vec news = sub(found->whitened, track->mean_whitened);
  track->mean_whitened = add(track->mean_whitened, scale(news, PERSISTENCE_WEIGHT));
  track->mean_information += PERSISTENCE_WEIGHT * (found->information - track->mean_information);
}

/* Residuals that keep to one side show an error that no state explains (Eq. 7.1). */
static float lasting_variance(const AdcsTrack *track) {
  float excess = norm2(track->mean_whitened) - PERSISTENCE_BY_CHANCE;
  float variance = excess > 0 && !track->isolated ? excess / track->mean_information : 0;
  return most(LASTING_FACTOR * variance, track->lasting_excess);
}

static void offer_to_main(AdcsFilter *filter, const Observation *observation) {
  AdcsTrack *track = &filter->tracks[observation->sensor];
  AdcsMekf updated;
  Innovation found = adcs_mekf_update(&filter->main, observation, 1, &updated);
  int fits = found.nis <= square(filter->calibration->gate); /* Eq. 6.1; NaN does not */
  float strain =
      fits ? least(found.nis / (float)observation->rows, OUTLIER_STRAIN) : OUTLIER_STRAIN;

  if (isfinite(found.nis)) adapt_noise(track, &found, observation->rows);
  track->miss2 = found.miss2;
  if (fits) track->outliers = 0;
  if (!fits && track->outliers < OUTLIERS_TO_SUSPECT) track->outliers++;
  track->strain += STRAIN_WEIGHT * (strain - track->strain);
  int was_isolated = track->isolated;
  track->isolated = track->strain > (was_isolated ? STRAIN_TO_READMIT : STRAIN_TO_ISOLATE);
  if (track->isolated && !was_isolated && track->agreements < AGREEMENTS_TO_PROVE) {
    /* It may have been wrong from the start, and so may all that the filter has learnt from it. */
    adcs_mekf_doubt_attitude(&filter->main, ALIGNED_VARIANCE / 3);
    adcs_mekf_doubt_biases(&filter->main, square(filter->calibration->bias_sigma),
                           square(filter->calibration->mag_bias_sigma));
  }
  if (!fits || track->isolated) return;
  filter->main = updated;
  track->health.fused++;
  if (track->agreements < AGREEMENTS_TO_PROVE) track->agreements++;
  watch_persistence(track, observation, &found);
}

static void begin_search(AdcsFilter *filter, const Observation *observation) {
  const AdcsCalibration *calibration = filter->calibration;
  AdcsSearch *search = &filter->search;
  AdcsMekf *first = search->hypotheses;
  Vec n = adcs_unit(observation->reference);

  *first = filter->main;
  if (filter->has_attitude || search->failures) { /* a bias may be why nothing fits */
    int steps = filter->has_attitude ? 1 : search->failures;
    float sigma = most(calibration->bias_sigma, BIAS_STEP) * least((float)steps, MOST_BIAS_STEPS);
    adcs_mekf_doubt_biases(first, square(sigma), square(calibration->mag_bias_sigma));
  }
  adcs_mekf_forget_attitude(first, HYPOTHESIS_VARIANCE);
  if (observation->kind == ADCS_STAR_TRACKER) {
    first->q = observation->attitude;
    search->count = 1;
  } else {
    Vec seen_body = observation->seen_body;
    if (observation->sensor == ADCS_OFFSET_SENSOR) seen_body = sub(seen_body, first->mag_offset);
    first->q = adcs_multiply(adcs_onto(adcs_rotate(first->q, adcs_unit(seen_body)), n), first->q);
    search->count = ADCS_HYPOTHESES;
  }
  for (int k = 1; k < search->count; k++) {
    Quat twist = adcs_exp(scale(n, 2 * PI * (float)k / ADCS_HYPOTHESES));
    search->hypotheses[k] = *first;
    search->hypotheses[k].q = adcs_multiply(twist, first->q);
  }
  memset(search->costs, 0, sizeof search->costs);
  search->misfit = search->age = 0;
  search->held = 0;
}

/* Puts the likeliest first, and drops those that are unlikely or have become the same as it. */
static void prune(AdcsSearch *search, AdcsMekf *spare) {
  int best = 0, kept = 1;
  for (int k = 1; k < search->count; k++) best = search->costs[k] < search->costs[best] ? k : best;
  float lowest = search->costs[best];
  *spare = search->hypotheses[best];
  search->hypotheses[best] = search->hypotheses[0];
  search->costs[best] = search->costs[0];
  search->hypotheses[0] = *spare;
  search->costs[0] = 0;

  float spread = adcs_mekf_attitude_variance(spare);
  for (int k = 1; k < search->count; k++) {
    float cost = search->costs[k] - lowest;
    if (cost < COST_TO_DROP && norm2(adcs_between(spare->q, search->hypotheses[k].q)) > spread) {
      search->hypotheses[kept] = search->hypotheses[k];
      search->costs[kept++] = cost;
    }
  }
  search->count = kept;
}

/* To save time, only this one's update is iterated. The others would end at the same attitude. */
static int nearest_hypothesis(const AdcsSearch *search, const Observation *observation) {
  int nearest = 0;
  float best = -HUGE_VALF;
  for (int k = 0; k < search->count; k++) {
    Vec seen = adcs_rotate(search->hypotheses[k].q, observation->seen_body);
    if (dot(seen, observation->reference) > best)
      nearest = k, best = dot(seen, observation->reference);
  }
  return nearest;
}

/* Returns whether the search still stands. */
static int offer_to_search(AdcsFilter *filter, const Observation *observation) {
  AdcsSearch *search = &filter->search;
  AdcsTrack *track = &filter->tracks[observation->sensor];
  AdcsMekf updated;
  float costs[ADCS_HYPOTHESES], gate2 = square(filter->calibration->gate), best_nis = gate2;
  int nearest = nearest_hypothesis(search, observation);
  for (int k = 0; k < search->count; k++) {
    Innovation found =
        adcs_mekf_update(&search->hypotheses[k], observation, k == nearest, &updated);
    if (found.nis <= gate2) search->hypotheses[k] = updated;
    costs[k] = least(least(found.nis, MOST_COST) + found.ln_det_S, 2 * MOST_COST); /* Eq. 4.11 */
    best_nis = least(found.nis, best_nis);
  }
  if (best_nis < gate2) { /* an outlier to them all does not tell them apart */
    for (int k = 0; k < search->count; k++) search->costs[k] += costs[k];
    prune(search, &updated);
    if (search->held < LONG_TRIAL_SAMPLES) search->held += is_suspect(track);
    track->health.fused += !filter->has_attitude;
  }
  /* Eq. 6.5 */
  search->misfit = most(search->misfit + best_nis - MISFIT_ALLOWANCE * (float)observation->rows, 0);
  return search->misfit <= MISFIT_ALLOWANCE * gate2;
}

/* With three sensors, one may be why the search fails, so each is left out in turn. One that agrees
 * with the main filter is not, or the search could win by ignoring it. */
static int is_left_out(const AdcsFilter *filter, int sensor, const Poll *sensors) {
  const AdcsSearch *search = &filter->search;
  if (filter->has_attitude && !is_suspect(&filter->tracks[sensor])) return 0;
  if (search->count && search->age > LONG_TRIAL_TIME) return 0; /* the others are not enough */
  return sensors->live >= 3 && search->failures % ADCS_SENSOR_COUNT == sensor;
}

static void fail_search(AdcsFilter *filter, const Poll *sensors) {
  AdcsSearch *search = &filter->search;
  search->count = 0;
  search->failures = search->failures % (ADCS_SENSOR_COUNT * 1000) + 1; /* never 0 again */
  /* If no attitude fits and nobody is to blame, the sensors are worse than they were said to be. */
  int is_blameless = !filter->has_attitude || (!sensors->witnesses && sensors->suspects >= 2);
  if (!is_blameless || (sensors->live >= 3 && search->failures % ADCS_SENSOR_COUNT)) return;
  for (int sensor = GYRO + 1; sensor < ADCS_SENSOR_COUNT; sensor++) {
    AdcsTrack *track = &filter->tracks[sensor];
    track->noise_scale = least(track->noise_scale * NOISE_STEP, MOST_NOISE_SCALE);
  }
}

static int is_settled(const AdcsSearch *search) {
  return search->count == 1 && adcs_mekf_attitude_variance(search->hypotheses) < ALIGNED_VARIANCE;
}

/* The sensors were judged against a filter that is now gone. */
static void drop_main(AdcsFilter *filter) {
  filter->has_attitude = 0;
  filter->search.failures = 0;
  for (int sensor = GYRO + 1; sensor < ADCS_SENSOR_COUNT; sensor++) {
    AdcsTrack *track = &filter->tracks[sensor];
    track->isolated = track->outliers = track->agreements = 0;
    track->strain = 1;
    track->last_whitened = vec(0, 0, 0);
  }
}

static void conclude_search(AdcsFilter *filter, const Poll *sensors, Kind kind) {
  AdcsSearch *search = &filter->search;
  int short_trial = search->held >= SHORT_TRIAL_SAMPLES && search->age >= SHORT_TRIAL_TIME;
  int long_trial = search->held >= LONG_TRIAL_SAMPLES && search->age >= LONG_TRIAL_TIME;
  int is_alone = sensors->live == 1 && kind != ADCS_STAR_TRACKER;
  if (is_alone) { /* a lone direction can be made to fit for a while, whatever is wrong with it */
    long_trial &=
        search->age >= LONG_TRIAL_TIME * (1 + least((float)search->failures, MOST_RETRIALS));
  }
  if (is_settled(search)) {
    int has_won =
        (sensors->witnesses || is_alone) && sensors->all_proven ? long_trial : short_trial;
    if (filter->has_attitude && !has_won) return;
    drop_main(filter);
    filter->main = search->hypotheses[0];
    filter->has_attitude = 1;
    search->count = 0;
    search->youth = is_alone ? FIRST_YOUTH : 0;
  } else if (filter->has_attitude && long_trial && !sensors->witnesses) {
    drop_main(filter); /* one direction cannot give a new attitude, but it does refute the old */
  }
}

void adcs_fuse(AdcsFilter *filter, const Observation *observation) {
  AdcsSearch *search = &filter->search;
  AdcsTrack *track = &filter->tracks[observation->sensor];
  track->unused_for = 0;
  track->reference = observation->reference;
  if (filter->has_attitude && adcs_mekf_attitude_variance(&filter->main) > LOST_VARIANCE) {
    drop_main(filter);
  }
  if (filter->has_attitude) offer_to_main(filter, observation);

  Poll sensors = poll(filter);
  if (sensors.is_fixed) search->youth = 0;
  if (filter->has_attitude && (!sensors.suspects || sensors.is_fixed)) {
    search->count = search->failures = 0;
    return;
  }
  if (search->count && adcs_mekf_attitude_variance(search->hypotheses) > LOST_VARIANCE) {
    if (!filter->has_attitude) filter->main = search->hypotheses[0]; /* for its biases */
    search->count = 0;
  }
  if (is_left_out(filter, observation->sensor, &sensors)) return;
  if (!search->count) {
    if (observation->kind == ADCS_COMPASS) return; /* north means nothing without the tilt */
    begin_search(filter, observation);
    filter->has_observed = 1;
  }
  if (offer_to_search(filter, observation)) {
    conclude_search(filter, &sensors, observation->kind);
  } else {
    fail_search(filter, &sensors);
  }
}

/* The status, and the variances that are published with it (Eq. 7.1). */
AdcsStatus adcs_judge(const AdcsFilter *filter, Vec *variances_body) {
  const AdcsSearch *search = &filter->search;
  const AdcsMekf *leader = adcs_leader(filter);
  Poll sensors = poll(filter);
  AdcsStatus status = sensors.live > sensors.suspects ? ADCS_TRACKING : ADCS_COASTING;
  float unmodelled = 0, doubt = 0;

  *variances_body = scale(adcs_mekf_variances_body(leader), square(1 + search->youth));
  for (int sensor = GYRO + 1; sensor < ADCS_SENSOR_COUNT; sensor++) {
    const AdcsTrack *track = &filter->tracks[sensor];
    int is_replaced =
        sensors.is_fixed && (track->isolated || !adcs_is_recent(track, track->unused_for));
    if (!is_replaced) unmodelled = most(lasting_variance(track), unmodelled);
  }
  if (!filter->has_attitude) {
    status = filter->has_observed ? ADCS_ALIGNING : ADCS_WAITING;
    if (search->failures) status = ADCS_INCONSISTENT;
    if (search->failures || !search->count) doubt = UNKNOWN_VARIANCE;
    for (int k = 1; k < search->count; k++) { /* each of the others, by its weight in Eq. 4.11 */
      Vec apart = adcs_between(leader->q, search->hypotheses[k].q);
      Vec apart_body = adcs_rotate(inverse(leader->q), apart);
      float weight = square(square(square(1 - search->costs[k] / COST_TO_DROP))); /* near to exp */
      *variances_body = add(*variances_body, scale(each_times(apart_body, apart_body), weight));
    }
  } else if (dot(*variances_body, vec(1, 1, 1)) > ALIGNED_VARIANCE) {
    status = ADCS_ALIGNING;
  }
  /* A suspect is to blame if two others fix the attitude. One other will do if the suspect used to
   * agree, and no attitude fits them both. Until then, the suspect may be the one that is right. */
  int is_outvoted = sensors.is_fixed && sensors.witnesses >= 2;
  int has_failed =
      sensors.all_proven && sensors.witnesses && (sensors.is_fixed || search->failures);
  if (filter->has_attitude && sensors.suspects && !is_outvoted && !has_failed) {
    status = ADCS_INCONSISTENT;
    doubt = sensors.worst_miss2;
    if (is_settled(search))
      doubt = most(norm2(adcs_between(leader->q, search->hypotheses->q)), doubt);
  }
  float added = square(filter->calibration->calibration_sigma) + unmodelled + doubt;
  *variances_body = add(*variances_body, vec(added, added, added));
  return status;
}
