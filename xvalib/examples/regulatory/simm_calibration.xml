<SIMMCalibrationData>
  <SIMMCalibration id="invented">
    <VersionNames>
      <Name>invented</Name>
    </VersionNames>
    <AdditionalFields>
      <Note>Invented numbers for tests and examples. Not an ISDA calibration, and not for margin.</Note>
    </AdditionalFields>
    <InterestRate>
      <RiskWeights>
        <Delta mporDays="10">
          <Weight bucket="1" label1="2w">52</Weight>
          <Weight bucket="1" label1="1m">50</Weight>
          <Weight bucket="1" label1="3m">48</Weight>
          <Weight bucket="1" label1="6m">46</Weight>
          <Weight bucket="1" label1="1y">44</Weight>
          <Weight bucket="1" label1="2y">42</Weight>
          <Weight bucket="1" label1="3y">40</Weight>
          <Weight bucket="1" label1="5y">40</Weight>
          <Weight bucket="1" label1="10y">38</Weight>
          <Weight bucket="1" label1="15y">38</Weight>
          <Weight bucket="1" label1="20y">36</Weight>
          <Weight bucket="1" label1="30y">36</Weight>
          <Weight bucket="2" label1="2w">32</Weight>
          <Weight bucket="2" label1="1m">31</Weight>
          <Weight bucket="2" label1="3m">30</Weight>
          <Weight bucket="2" label1="6m">29</Weight>
          <Weight bucket="2" label1="1y">28</Weight>
          <Weight bucket="2" label1="2y">26</Weight>
          <Weight bucket="2" label1="3y">25</Weight>
          <Weight bucket="2" label1="5y">25</Weight>
          <Weight bucket="2" label1="10y">24</Weight>
          <Weight bucket="2" label1="15y">24</Weight>
          <Weight bucket="2" label1="20y">22</Weight>
          <Weight bucket="2" label1="30y">22</Weight>
          <Weight bucket="3" label1="2w">100</Weight>
          <Weight bucket="3" label1="1m">100</Weight>
          <Weight bucket="3" label1="3m">96</Weight>
          <Weight bucket="3" label1="6m">92</Weight>
          <Weight bucket="3" label1="1y">88</Weight>
          <Weight bucket="3" label1="2y">84</Weight>
          <Weight bucket="3" label1="3y">80</Weight>
          <Weight bucket="3" label1="5y">80</Weight>
          <Weight bucket="3" label1="10y">76</Weight>
          <Weight bucket="3" label1="15y">76</Weight>
          <Weight bucket="3" label1="20y">72</Weight>
          <Weight bucket="3" label1="30y">72</Weight>
        </Delta>
        <Vega mporDays="10">
          <Weight>0.3</Weight>
        </Vega>
        <HistoricalVolatilityRatio mporDays="10">0.7</HistoricalVolatilityRatio>
        <Inflation mporDays="10">45</Inflation>
        <XCcyBasis mporDays="10">30</XCcyBasis>
        <CurrencyLists>
          <Currency bucket="1">USD</Currency>
          <Currency bucket="1">EUR</Currency>
          <Currency bucket="1">GBP</Currency>
          <Currency bucket="1">CHF</Currency>
          <Currency bucket="2">JPY</Currency>
          <Currency bucket="3">Other</Currency>
        </CurrencyLists>
      </RiskWeights>
      <Correlations>
        <IntraBucket>
          <Correlation label1="2w" label2="1m">0.89</Correlation>
          <Correlation label1="2w" label2="3m">0.8</Correlation>
          <Correlation label1="2w" label2="6m">0.71</Correlation>
          <Correlation label1="2w" label2="1y">0.64</Correlation>
          <Correlation label1="2w" label2="2y">0.57</Correlation>
          <Correlation label1="2w" label2="3y">0.52</Correlation>
          <Correlation label1="2w" label2="5y">0.47</Correlation>
          <Correlation label1="2w" label2="10y">0.42</Correlation>
          <Correlation label1="2w" label2="15y">0.38</Correlation>
          <Correlation label1="2w" label2="20y">0.35</Correlation>
          <Correlation label1="2w" label2="30y">0.32</Correlation>
          <Correlation label1="1m" label2="2w">0.89</Correlation>
          <Correlation label1="1m" label2="3m">0.89</Correlation>
          <Correlation label1="1m" label2="6m">0.8</Correlation>
          <Correlation label1="1m" label2="1y">0.71</Correlation>
          <Correlation label1="1m" label2="2y">0.64</Correlation>
          <Correlation label1="1m" label2="3y">0.57</Correlation>
          <Correlation label1="1m" label2="5y">0.52</Correlation>
          <Correlation label1="1m" label2="10y">0.47</Correlation>
          <Correlation label1="1m" label2="15y">0.42</Correlation>
          <Correlation label1="1m" label2="20y">0.38</Correlation>
          <Correlation label1="1m" label2="30y">0.35</Correlation>
          <Correlation label1="3m" label2="2w">0.8</Correlation>
          <Correlation label1="3m" label2="1m">0.89</Correlation>
          <Correlation label1="3m" label2="6m">0.89</Correlation>
          <Correlation label1="3m" label2="1y">0.8</Correlation>
          <Correlation label1="3m" label2="2y">0.71</Correlation>
          <Correlation label1="3m" label2="3y">0.64</Correlation>
          <Correlation label1="3m" label2="5y">0.57</Correlation>
          <Correlation label1="3m" label2="10y">0.52</Correlation>
          <Correlation label1="3m" label2="15y">0.47</Correlation>
          <Correlation label1="3m" label2="20y">0.42</Correlation>
          <Correlation label1="3m" label2="30y">0.38</Correlation>
          <Correlation label1="6m" label2="2w">0.71</Correlation>
          <Correlation label1="6m" label2="1m">0.8</Correlation>
          <Correlation label1="6m" label2="3m">0.89</Correlation>
          <Correlation label1="6m" label2="1y">0.89</Correlation>
          <Correlation label1="6m" label2="2y">0.8</Correlation>
          <Correlation label1="6m" label2="3y">0.71</Correlation>
          <Correlation label1="6m" label2="5y">0.64</Correlation>
          <Correlation label1="6m" label2="10y">0.57</Correlation>
          <Correlation label1="6m" label2="15y">0.52</Correlation>
          <Correlation label1="6m" label2="20y">0.47</Correlation>
          <Correlation label1="6m" label2="30y">0.42</Correlation>
          <Correlation label1="1y" label2="2w">0.64</Correlation>
          <Correlation label1="1y" label2="1m">0.71</Correlation>
          <Correlation label1="1y" label2="3m">0.8</Correlation>
          <Correlation label1="1y" label2="6m">0.89</Correlation>
          <Correlation label1="1y" label2="2y">0.89</Correlation>
          <Correlation label1="1y" label2="3y">0.8</Correlation>
          <Correlation label1="1y" label2="5y">0.71</Correlation>
          <Correlation label1="1y" label2="10y">0.64</Correlation>
          <Correlation label1="1y" label2="15y">0.57</Correlation>
          <Correlation label1="1y" label2="20y">0.52</Correlation>
          <Correlation label1="1y" label2="30y">0.47</Correlation>
          <Correlation label1="2y" label2="2w">0.57</Correlation>
          <Correlation label1="2y" label2="1m">0.64</Correlation>
          <Correlation label1="2y" label2="3m">0.71</Correlation>
          <Correlation label1="2y" label2="6m">0.8</Correlation>
          <Correlation label1="2y" label2="1y">0.89</Correlation>
          <Correlation label1="2y" label2="3y">0.89</Correlation>
          <Correlation label1="2y" label2="5y">0.8</Correlation>
          <Correlation label1="2y" label2="10y">0.71</Correlation>
          <Correlation label1="2y" label2="15y">0.64</Correlation>
          <Correlation label1="2y" label2="20y">0.57</Correlation>
          <Correlation label1="2y" label2="30y">0.52</Correlation>
          <Correlation label1="3y" label2="2w">0.52</Correlation>
          <Correlation label1="3y" label2="1m">0.57</Correlation>
          <Correlation label1="3y" label2="3m">0.64</Correlation>
          <Correlation label1="3y" label2="6m">0.71</Correlation>
          <Correlation label1="3y" label2="1y">0.8</Correlation>
          <Correlation label1="3y" label2="2y">0.89</Correlation>
          <Correlation label1="3y" label2="5y">0.89</Correlation>
          <Correlation label1="3y" label2="10y">0.8</Correlation>
          <Correlation label1="3y" label2="15y">0.71</Correlation>
          <Correlation label1="3y" label2="20y">0.64</Correlation>
          <Correlation label1="3y" label2="30y">0.57</Correlation>
          <Correlation label1="5y" label2="2w">0.47</Correlation>
          <Correlation label1="5y" label2="1m">0.52</Correlation>
          <Correlation label1="5y" label2="3m">0.57</Correlation>
          <Correlation label1="5y" label2="6m">0.64</Correlation>
          <Correlation label1="5y" label2="1y">0.71</Correlation>
          <Correlation label1="5y" label2="2y">0.8</Correlation>
          <Correlation label1="5y" label2="3y">0.89</Correlation>
          <Correlation label1="5y" label2="10y">0.89</Correlation>
          <Correlation label1="5y" label2="15y">0.8</Correlation>
          <Correlation label1="5y" label2="20y">0.71</Correlation>
          <Correlation label1="5y" label2="30y">0.64</Correlation>
          <Correlation label1="10y" label2="2w">0.42</Correlation>
          <Correlation label1="10y" label2="1m">0.47</Correlation>
          <Correlation label1="10y" label2="3m">0.52</Correlation>
          <Correlation label1="10y" label2="6m">0.57</Correlation>
          <Correlation label1="10y" label2="1y">0.64</Correlation>
          <Correlation label1="10y" label2="2y">0.71</Correlation>
          <Correlation label1="10y" label2="3y">0.8</Correlation>
          <Correlation label1="10y" label2="5y">0.89</Correlation>
          <Correlation label1="10y" label2="15y">0.89</Correlation>
          <Correlation label1="10y" label2="20y">0.8</Correlation>
          <Correlation label1="10y" label2="30y">0.71</Correlation>
          <Correlation label1="15y" label2="2w">0.38</Correlation>
          <Correlation label1="15y" label2="1m">0.42</Correlation>
          <Correlation label1="15y" label2="3m">0.47</Correlation>
          <Correlation label1="15y" label2="6m">0.52</Correlation>
          <Correlation label1="15y" label2="1y">0.57</Correlation>
          <Correlation label1="15y" label2="2y">0.64</Correlation>
          <Correlation label1="15y" label2="3y">0.71</Correlation>
          <Correlation label1="15y" label2="5y">0.8</Correlation>
          <Correlation label1="15y" label2="10y">0.89</Correlation>
          <Correlation label1="15y" label2="20y">0.89</Correlation>
          <Correlation label1="15y" label2="30y">0.8</Correlation>
          <Correlation label1="20y" label2="2w">0.35</Correlation>
          <Correlation label1="20y" label2="1m">0.38</Correlation>
          <Correlation label1="20y" label2="3m">0.42</Correlation>
          <Correlation label1="20y" label2="6m">0.47</Correlation>
          <Correlation label1="20y" label2="1y">0.52</Correlation>
          <Correlation label1="20y" label2="2y">0.57</Correlation>
          <Correlation label1="20y" label2="3y">0.64</Correlation>
          <Correlation label1="20y" label2="5y">0.71</Correlation>
          <Correlation label1="20y" label2="10y">0.8</Correlation>
          <Correlation label1="20y" label2="15y">0.89</Correlation>
          <Correlation label1="20y" label2="30y">0.89</Correlation>
          <Correlation label1="30y" label2="2w">0.32</Correlation>
          <Correlation label1="30y" label2="1m">0.35</Correlation>
          <Correlation label1="30y" label2="3m">0.38</Correlation>
          <Correlation label1="30y" label2="6m">0.42</Correlation>
          <Correlation label1="30y" label2="1y">0.47</Correlation>
          <Correlation label1="30y" label2="2y">0.52</Correlation>
          <Correlation label1="30y" label2="3y">0.57</Correlation>
          <Correlation label1="30y" label2="5y">0.64</Correlation>
          <Correlation label1="30y" label2="10y">0.71</Correlation>
          <Correlation label1="30y" label2="15y">0.8</Correlation>
          <Correlation label1="30y" label2="20y">0.89</Correlation>
        </IntraBucket>
        <SubCurves>0.95</SubCurves>
        <Inflation>0.2</Inflation>
        <XCcyBasis>0.1</XCcyBasis>
        <Outer>0.4</Outer>
      </Correlations>
      <ConcentrationThresholds>
        <Delta>
          <Threshold bucket="1">180</Threshold>
          <Threshold bucket="2">150</Threshold>
          <Threshold bucket="3">160</Threshold>
          <Threshold bucket="4">180</Threshold>
        </Delta>
        <Vega>
          <Threshold bucket="1">460</Threshold>
          <Threshold bucket="2">680</Threshold>
          <Threshold bucket="3">840</Threshold>
          <Threshold bucket="4">820</Threshold>
        </Vega>
        <CurrencyLists>
          <Currency bucket="1">Other</Currency>
          <Currency bucket="2">USD</Currency>
          <Currency bucket="2">EUR</Currency>
          <Currency bucket="3">GBP</Currency>
          <Currency bucket="3">CHF</Currency>
          <Currency bucket="4">JPY</Currency>
        </CurrencyLists>
      </ConcentrationThresholds>
    </InterestRate>
    <CreditQualifying>
      <RiskWeights>
        <Delta mporDays="10">
          <Weight bucket="1">120</Weight>
          <Weight bucket="2">280</Weight>
          <Weight bucket="3">130</Weight>
          <Weight bucket="4">150</Weight>
          <Weight bucket="5">200</Weight>
          <Weight bucket="6">250</Weight>
          <Weight bucket="7">170</Weight>
          <Weight bucket="8">61</Weight>
          <Weight bucket="9">190</Weight>
          <Weight bucket="10">49</Weight>
          <Weight bucket="11">65</Weight>
          <Weight bucket="12">89</Weight>
          <Weight bucket="Residual">220</Weight>
        </Delta>
        <Vega mporDays="10">
          <Weight>0.5</Weight>
        </Vega>
        <BaseCorrelation mporDays="10">15</BaseCorrelation>
      </RiskWeights>
      <Correlations>
        <IntraBucket>
          <Correlation label1="aggregate" label2="same">0.85</Correlation>
          <Correlation label1="aggregate" label2="different">0.35</Correlation>
          <Correlation label1="residual" label2="same">0.6</Correlation>
          <Correlation label1="residual" label2="different">0.3</Correlation>
        </IntraBucket>
        <InterBucket>
          <Correlation label1="1" label2="2">0.29</Correlation>
          <Correlation label1="1" label2="3">0.22</Correlation>
          <Correlation label1="1" label2="4">0.21</Correlation>
          <Correlation label1="1" label2="5">0.2</Correlation>
          <Correlation label1="1" label2="6">0.3</Correlation>
          <Correlation label1="1" label2="7">0.32</Correlation>
          <Correlation label1="1" label2="8">0.23</Correlation>
          <Correlation label1="1" label2="9">0.23</Correlation>
          <Correlation label1="1" label2="10">0.2</Correlation>
          <Correlation label1="1" label2="11">0.29</Correlation>
          <Correlation label1="1" label2="12">0.24</Correlation>
          <Correlation label1="2" label2="1">0.29</Correlation>
          <Correlation label1="2" label2="3">0.27</Correlation>
          <Correlation label1="2" label2="4">0.26</Correlation>
          <Correlation label1="2" label2="5">0.25</Correlation>
          <Correlation label1="2" label2="6">0.37</Correlation>
          <Correlation label1="2" label2="7">0.4</Correlation>
          <Correlation label1="2" label2="8">0.28</Correlation>
          <Correlation label1="2" label2="9">0.29</Correlation>
          <Correlation label1="2" label2="10">0.25</Correlation>
          <Correlation label1="2" label2="11">0.36</Correlation>
          <Correlation label1="2" label2="12">0.3</Correlation>
          <Correlation label1="3" label2="1">0.22</Correlation>
          <Correlation label1="3" label2="2">0.27</Correlation>
          <Correlation label1="3" label2="4">0.2</Correlation>
          <Correlation label1="3" label2="5">0.18</Correlation>
          <Correlation label1="3" label2="6">0.27</Correlation>
          <Correlation label1="3" label2="7">0.3</Correlation>
          <Correlation label1="3" label2="8">0.21</Correlation>
          <Correlation label1="3" label2="9">0.21</Correlation>
          <Correlation label1="3" label2="10">0.18</Correlation>
          <Correlation label1="3" label2="11">0.27</Correlation>
          <Correlation label1="3" label2="12">0.22</Correlation>
          <Correlation label1="4" label2="1">0.21</Correlation>
          <Correlation label1="4" label2="2">0.26</Correlation>
          <Correlation label1="4" label2="3">0.2</Correlation>
          <Correlation label1="4" label2="5">0.18</Correlation>
          <Correlation label1="4" label2="6">0.27</Correlation>
          <Correlation label1="4" label2="7">0.29</Correlation>
          <Correlation label1="4" label2="8">0.2</Correlation>
          <Correlation label1="4" label2="9">0.21</Correlation>
          <Correlation label1="4" label2="10">0.18</Correlation>
          <Correlation label1="4" label2="11">0.26</Correlation>
          <Correlation label1="4" label2="12">0.21</Correlation>
          <Correlation label1="5" label2="1">0.2</Correlation>
          <Correlation label1="5" label2="2">0.25</Correlation>
          <Correlation label1="5" label2="3">0.18</Correlation>
          <Correlation label1="5" label2="4">0.18</Correlation>
          <Correlation label1="5" label2="6">0.25</Correlation>
          <Correlation label1="5" label2="7">0.27</Correlation>
          <Correlation label1="5" label2="8">0.19</Correlation>
          <Correlation label1="5" label2="9">0.19</Correlation>
          <Correlation label1="5" label2="10">0.16</Correlation>
          <Correlation label1="5" label2="11">0.24</Correlation>
          <Correlation label1="5" label2="12">0.2</Correlation>
          <Correlation label1="6" label2="1">0.3</Correlation>
          <Correlation label1="6" label2="2">0.37</Correlation>
          <Correlation label1="6" label2="3">0.27</Correlation>
          <Correlation label1="6" label2="4">0.27</Correlation>
          <Correlation label1="6" label2="5">0.25</Correlation>
          <Correlation label1="6" label2="7">0.4</Correlation>
          <Correlation label1="6" label2="8">0.29</Correlation>
          <Correlation label1="6" label2="9">0.29</Correlation>
          <Correlation label1="6" label2="10">0.25</Correlation>
          <Correlation label1="6" label2="11">0.36</Correlation>
          <Correlation label1="6" label2="12">0.3</Correlation>
          <Correlation label1="7" label2="1">0.32</Correlation>
          <Correlation label1="7" label2="2">0.4</Correlation>
          <Correlation label1="7" label2="3">0.3</Correlation>
          <Correlation label1="7" label2="4">0.29</Correlation>
          <Correlation label1="7" label2="5">0.27</Correlation>
          <Correlation label1="7" label2="6">0.4</Correlation>
          <Correlation label1="7" label2="8">0.31</Correlation>
          <Correlation label1="7" label2="9">0.31</Correlation>
          <Correlation label1="7" label2="10">0.27</Correlation>
          <Correlation label1="7" label2="11">0.39</Correlation>
          <Correlation label1="7" label2="12">0.32</Correlation>
          <Correlation label1="8" label2="1">0.23</Correlation>
          <Correlation label1="8" label2="2">0.28</Correlation>
          <Correlation label1="8" label2="3">0.21</Correlation>
          <Correlation label1="8" label2="4">0.2</Correlation>
          <Correlation label1="8" label2="5">0.19</Correlation>
          <Correlation label1="8" label2="6">0.29</Correlation>
          <Correlation label1="8" label2="7">0.31</Correlation>
          <Correlation label1="8" label2="9">0.22</Correlation>
          <Correlation label1="8" label2="10">0.19</Correlation>
          <Correlation label1="8" label2="11">0.28</Correlation>
          <Correlation label1="8" label2="12">0.23</Correlation>
          <Correlation label1="9" label2="1">0.23</Correlation>
          <Correlation label1="9" label2="2">0.29</Correlation>
          <Correlation label1="9" label2="3">0.21</Correlation>
          <Correlation label1="9" label2="4">0.21</Correlation>
          <Correlation label1="9" label2="5">0.19</Correlation>
          <Correlation label1="9" label2="6">0.29</Correlation>
          <Correlation label1="9" label2="7">0.31</Correlation>
          <Correlation label1="9" label2="8">0.22</Correlation>
          <Correlation label1="9" label2="10">0.19</Correlation>
          <Correlation label1="9" label2="11">0.28</Correlation>
          <Correlation label1="9" label2="12">0.23</Correlation>
          <Correlation label1="10" label2="1">0.2</Correlation>
          <Correlation label1="10" label2="2">0.25</Correlation>
          <Correlation label1="10" label2="3">0.18</Correlation>
          <Correlation label1="10" label2="4">0.18</Correlation>
          <Correlation label1="10" label2="5">0.16</Correlation>
          <Correlation label1="10" label2="6">0.25</Correlation>
          <Correlation label1="10" label2="7">0.27</Correlation>
          <Correlation label1="10" label2="8">0.19</Correlation>
          <Correlation label1="10" label2="9">0.19</Correlation>
          <Correlation label1="10" label2="11">0.24</Correlation>
          <Correlation label1="10" label2="12">0.2</Correlation>
          <Correlation label1="11" label2="1">0.29</Correlation>
          <Correlation label1="11" label2="2">0.36</Correlation>
          <Correlation label1="11" label2="3">0.27</Correlation>
          <Correlation label1="11" label2="4">0.26</Correlation>
          <Correlation label1="11" label2="5">0.24</Correlation>
          <Correlation label1="11" label2="6">0.36</Correlation>
          <Correlation label1="11" label2="7">0.39</Correlation>
          <Correlation label1="11" label2="8">0.28</Correlation>
          <Correlation label1="11" label2="9">0.28</Correlation>
          <Correlation label1="11" label2="10">0.24</Correlation>
          <Correlation label1="11" label2="12">0.29</Correlation>
          <Correlation label1="12" label2="1">0.24</Correlation>
          <Correlation label1="12" label2="2">0.3</Correlation>
          <Correlation label1="12" label2="3">0.22</Correlation>
          <Correlation label1="12" label2="4">0.21</Correlation>
          <Correlation label1="12" label2="5">0.2</Correlation>
          <Correlation label1="12" label2="6">0.3</Correlation>
          <Correlation label1="12" label2="7">0.32</Correlation>
          <Correlation label1="12" label2="8">0.23</Correlation>
          <Correlation label1="12" label2="9">0.23</Correlation>
          <Correlation label1="12" label2="10">0.2</Correlation>
          <Correlation label1="12" label2="11">0.29</Correlation>
        </InterBucket>
        <BaseCorrelation>0.35</BaseCorrelation>
      </Correlations>
      <ConcentrationThresholds>
        <Delta>
          <Threshold bucket="1">0.46</Threshold>
          <Threshold bucket="2">1.1</Threshold>
          <Threshold bucket="3">1</Threshold>
          <Threshold bucket="4">0.84</Threshold>
          <Threshold bucket="5">0.48</Threshold>
          <Threshold bucket="6">1.1</Threshold>
          <Threshold bucket="7">0.97</Threshold>
          <Threshold bucket="8">0.82</Threshold>
          <Threshold bucket="9">0.5</Threshold>
          <Threshold bucket="10">1.4</Threshold>
          <Threshold bucket="11">1.3</Threshold>
          <Threshold bucket="12">1.1</Threshold>
          <Threshold bucket="Residual">1.5</Threshold>
        </Delta>
        <Vega>
          <Threshold>150</Threshold>
        </Vega>
      </ConcentrationThresholds>
    </CreditQualifying>
    <CreditNonQualifying>
      <RiskWeights>
        <Delta mporDays="10">
          <Weight bucket="1">190</Weight>
          <Weight bucket="2">130</Weight>
          <Weight bucket="Residual">70</Weight>
        </Delta>
        <Vega mporDays="10">
          <Weight>0.5</Weight>
        </Vega>
      </RiskWeights>
      <Correlations>
        <IntraBucket>
          <Correlation label1="aggregate" label2="same">0.75</Correlation>
          <Correlation label1="aggregate" label2="different">0.25</Correlation>
          <Correlation label1="residual" label2="same">0.6</Correlation>
          <Correlation label1="residual" label2="different">0.3</Correlation>
        </IntraBucket>
        <InterBucket>
          <Correlation label1="1" label2="2">0.32</Correlation>
          <Correlation label1="2" label2="1">0.32</Correlation>
        </InterBucket>
      </Correlations>
      <ConcentrationThresholds>
        <Delta>
          <Threshold bucket="1">0.82</Threshold>
          <Threshold bucket="2">1.5</Threshold>
          <Threshold bucket="Residual">1.3</Threshold>
        </Delta>
        <Vega>
          <Threshold>150</Threshold>
        </Vega>
      </ConcentrationThresholds>
    </CreditNonQualifying>
    <Equity>
      <RiskWeights>
        <Delta mporDays="10">
          <Weight bucket="1">21</Weight>
          <Weight bucket="2">14</Weight>
          <Weight bucket="3">33</Weight>
          <Weight bucket="4">15</Weight>
          <Weight bucket="5">19</Weight>
          <Weight bucket="6">14</Weight>
          <Weight bucket="7">31</Weight>
          <Weight bucket="8">20</Weight>
          <Weight bucket="9">13</Weight>
          <Weight bucket="10">13</Weight>
          <Weight bucket="11">18</Weight>
          <Weight bucket="12">26</Weight>
          <Weight bucket="Residual">12</Weight>
        </Delta>
        <Vega mporDays="10">
          <Weight bucket="1">0.35</Weight>
          <Weight bucket="2">0.65</Weight>
          <Weight bucket="3">0.3</Weight>
          <Weight bucket="4">0.56</Weight>
          <Weight bucket="5">0.43</Weight>
          <Weight bucket="6">0.59</Weight>
          <Weight bucket="7">0.68</Weight>
          <Weight bucket="8">0.51</Weight>
          <Weight bucket="9">0.61</Weight>
          <Weight bucket="10">0.32</Weight>
          <Weight bucket="11">0.57</Weight>
          <Weight bucket="12">0.35</Weight>
          <Weight bucket="Residual">0.48</Weight>
        </Vega>
        <HistoricalVolatilityRatio mporDays="10">0.8</HistoricalVolatilityRatio>
      </RiskWeights>
      <Correlations>
        <IntraBucket>
          <Correlation bucket="1">0.16</Correlation>
          <Correlation bucket="2">0.45</Correlation>
          <Correlation bucket="3">0.39</Correlation>
          <Correlation bucket="4">0.21</Correlation>
          <Correlation bucket="5">0.29</Correlation>
          <Correlation bucket="6">0.21</Correlation>
          <Correlation bucket="7">0.27</Correlation>
          <Correlation bucket="8">0.32</Correlation>
          <Correlation bucket="9">0.25</Correlation>
          <Correlation bucket="10">0.24</Correlation>
          <Correlation bucket="11">0.25</Correlation>
          <Correlation bucket="12">0.29</Correlation>
          <Correlation bucket="Residual">0.4</Correlation>
        </IntraBucket>
        <InterBucket>
          <Correlation label1="1" label2="2">0.37</Correlation>
          <Correlation label1="1" label2="3">0.31</Correlation>
          <Correlation label1="1" label2="4">0.2</Correlation>
          <Correlation label1="1" label2="5">0.25</Correlation>
          <Correlation label1="1" label2="6">0.36</Correlation>
          <Correlation label1="1" label2="7">0.3</Correlation>
          <Correlation label1="1" label2="8">0.42</Correlation>
          <Correlation label1="1" label2="9">0.43</Correlation>
          <Correlation label1="1" label2="10">0.27</Correlation>
          <Correlation label1="1" label2="11">0.29</Correlation>
          <Correlation label1="1" label2="12">0.27</Correlation>
          <Correlation label1="2" label2="1">0.37</Correlation>
          <Correlation label1="2" label2="3">0.27</Correlation>
          <Correlation label1="2" label2="4">0.17</Correlation>
          <Correlation label1="2" label2="5">0.21</Correlation>
          <Correlation label1="2" label2="6">0.31</Correlation>
          <Correlation label1="2" label2="7">0.26</Correlation>
          <Correlation label1="2" label2="8">0.36</Correlation>
          <Correlation label1="2" label2="9">0.37</Correlation>
          <Correlation label1="2" label2="10">0.23</Correlation>
          <Correlation label1="2" label2="11">0.25</Correlation>
          <Correlation label1="2" label2="12">0.23</Correlation>
          <Correlation label1="3" label2="1">0.31</Correlation>
          <Correlation label1="3" label2="2">0.27</Correlation>
          <Correlation label1="3" label2="4">0.14</Correlation>
          <Correlation label1="3" label2="5">0.18</Correlation>
          <Correlation label1="3" label2="6">0.27</Correlation>
          <Correlation label1="3" label2="7">0.22</Correlation>
          <Correlation label1="3" label2="8">0.31</Correlation>
          <Correlation label1="3" label2="9">0.32</Correlation>
          <Correlation label1="3" label2="10">0.2</Correlation>
          <Correlation label1="3" label2="11">0.21</Correlation>
          <Correlation label1="3" label2="12">0.2</Correlation>
          <Correlation label1="4" label2="1">0.2</Correlation>
          <Correlation label1="4" label2="2">0.17</Correlation>
          <Correlation label1="4" label2="3">0.14</Correlation>
          <Correlation label1="4" label2="5">0.11</Correlation>
          <Correlation label1="4" label2="6">0.17</Correlation>
          <Correlation label1="4" label2="7">0.14</Correlation>
          <Correlation label1="4" label2="8">0.19</Correlation>
          <Correlation label1="4" label2="9">0.2</Correlation>
          <Correlation label1="4" label2="10">0.13</Correlation>
          <Correlation label1="4" label2="11">0.13</Correlation>
          <Correlation label1="4" label2="12">0.13</Correlation>
          <Correlation label1="5" label2="1">0.25</Correlation>
          <Correlation label1="5" label2="2">0.21</Correlation>
          <Correlation label1="5" label2="3">0.18</Correlation>
          <Correlation label1="5" label2="4">0.11</Correlation>
          <Correlation label1="5" label2="6">0.21</Correlation>
          <Correlation label1="5" label2="7">0.17</Correlation>
          <Correlation label1="5" label2="8">0.24</Correlation>
          <Correlation label1="5" label2="9">0.25</Correlation>
          <Correlation label1="5" label2="10">0.16</Correlation>
          <Correlation label1="5" label2="11">0.17</Correlation>
          <Correlation label1="5" label2="12">0.16</Correlation>
          <Correlation label1="6" label2="1">0.36</Correlation>
          <Correlation label1="6" label2="2">0.31</Correlation>
          <Correlation label1="6" label2="3">0.27</Correlation>
          <Correlation label1="6" label2="4">0.17</Correlation>
          <Correlation label1="6" label2="5">0.21</Correlation>
          <Correlation label1="6" label2="7">0.26</Correlation>
          <Correlation label1="6" label2="8">0.35</Correlation>
          <Correlation label1="6" label2="9">0.37</Correlation>
          <Correlation label1="6" label2="10">0.23</Correlation>
          <Correlation label1="6" label2="11">0.25</Correlation>
          <Correlation label1="6" label2="12">0.23</Correlation>
          <Correlation label1="7" label2="1">0.3</Correlation>
          <Correlation label1="7" label2="2">0.26</Correlation>
          <Correlation label1="7" label2="3">0.22</Correlation>
          <Correlation label1="7" label2="4">0.14</Correlation>
          <Correlation label1="7" label2="5">0.17</Correlation>
          <Correlation label1="7" label2="6">0.26</Correlation>
          <Correlation label1="7" label2="8">0.3</Correlation>
          <Correlation label1="7" label2="9">0.31</Correlation>
          <Correlation label1="7" label2="10">0.19</Correlation>
          <Correlation label1="7" label2="11">0.21</Correlation>
          <Correlation label1="7" label2="12">0.19</Correlation>
          <Correlation label1="8" label2="1">0.42</Correlation>
          <Correlation label1="8" label2="2">0.36</Correlation>
          <Correlation label1="8" label2="3">0.31</Correlation>
          <Correlation label1="8" label2="4">0.19</Correlation>
          <Correlation label1="8" label2="5">0.24</Correlation>
          <Correlation label1="8" label2="6">0.35</Correlation>
          <Correlation label1="8" label2="7">0.3</Correlation>
          <Correlation label1="8" label2="9">0.42</Correlation>
          <Correlation label1="8" label2="10">0.27</Correlation>
          <Correlation label1="8" label2="11">0.28</Correlation>
          <Correlation label1="8" label2="12">0.27</Correlation>
          <Correlation label1="9" label2="1">0.43</Correlation>
          <Correlation label1="9" label2="2">0.37</Correlation>
          <Correlation label1="9" label2="3">0.32</Correlation>
          <Correlation label1="9" label2="4">0.2</Correlation>
          <Correlation label1="9" label2="5">0.25</Correlation>
          <Correlation label1="9" label2="6">0.37</Correlation>
          <Correlation label1="9" label2="7">0.31</Correlation>
          <Correlation label1="9" label2="8">0.42</Correlation>
          <Correlation label1="9" label2="10">0.28</Correlation>
          <Correlation label1="9" label2="11">0.3</Correlation>
          <Correlation label1="9" label2="12">0.28</Correlation>
          <Correlation label1="10" label2="1">0.27</Correlation>
          <Correlation label1="10" label2="2">0.23</Correlation>
          <Correlation label1="10" label2="3">0.2</Correlation>
          <Correlation label1="10" label2="4">0.13</Correlation>
          <Correlation label1="10" label2="5">0.16</Correlation>
          <Correlation label1="10" label2="6">0.23</Correlation>
          <Correlation label1="10" label2="7">0.19</Correlation>
          <Correlation label1="10" label2="8">0.27</Correlation>
          <Correlation label1="10" label2="9">0.28</Correlation>
          <Correlation label1="10" label2="11">0.19</Correlation>
          <Correlation label1="10" label2="12">0.18</Correlation>
          <Correlation label1="11" label2="1">0.29</Correlation>
          <Correlation label1="11" label2="2">0.25</Correlation>
          <Correlation label1="11" label2="3">0.21</Correlation>
          <Correlation label1="11" label2="4">0.13</Correlation>
          <Correlation label1="11" label2="5">0.17</Correlation>
          <Correlation label1="11" label2="6">0.25</Correlation>
          <Correlation label1="11" label2="7">0.21</Correlation>
          <Correlation label1="11" label2="8">0.28</Correlation>
          <Correlation label1="11" label2="9">0.3</Correlation>
          <Correlation label1="11" label2="10">0.19</Correlation>
          <Correlation label1="11" label2="12">0.19</Correlation>
          <Correlation label1="12" label2="1">0.27</Correlation>
          <Correlation label1="12" label2="2">0.23</Correlation>
          <Correlation label1="12" label2="3">0.2</Correlation>
          <Correlation label1="12" label2="4">0.13</Correlation>
          <Correlation label1="12" label2="5">0.16</Correlation>
          <Correlation label1="12" label2="6">0.23</Correlation>
          <Correlation label1="12" label2="7">0.19</Correlation>
          <Correlation label1="12" label2="8">0.27</Correlation>
          <Correlation label1="12" label2="9">0.28</Correlation>
          <Correlation label1="12" label2="10">0.18</Correlation>
          <Correlation label1="12" label2="11">0.19</Correlation>
        </InterBucket>
      </Correlations>
      <ConcentrationThresholds>
        <Delta>
          <Threshold bucket="1">28</Threshold>
          <Threshold bucket="2">7.6</Threshold>
          <Threshold bucket="3">14</Threshold>
          <Threshold bucket="4">36</Threshold>
          <Threshold bucket="5">17</Threshold>
          <Threshold bucket="6">39</Threshold>
          <Threshold bucket="7">18</Threshold>
          <Threshold bucket="8">34</Threshold>
          <Threshold bucket="9">21</Threshold>
          <Threshold bucket="10">7.6</Threshold>
          <Threshold bucket="11">25</Threshold>
          <Threshold bucket="12">12</Threshold>
          <Threshold bucket="Residual">37</Threshold>
        </Delta>
        <Vega>
          <Threshold bucket="1">450</Threshold>
          <Threshold bucket="2">360</Threshold>
          <Threshold bucket="3">560</Threshold>
          <Threshold bucket="4">370</Threshold>
          <Threshold bucket="5">580</Threshold>
          <Threshold bucket="6">460</Threshold>
          <Threshold bucket="7">190</Threshold>
          <Threshold bucket="8">250</Threshold>
          <Threshold bucket="9">520</Threshold>
          <Threshold bucket="10">150</Threshold>
          <Threshold bucket="11">590</Threshold>
          <Threshold bucket="12">120</Threshold>
          <Threshold bucket="Residual">470</Threshold>
        </Vega>
      </ConcentrationThresholds>
    </Equity>
    <Commodity>
      <RiskWeights>
        <Delta mporDays="10">
          <Weight bucket="1">29</Weight>
          <Weight bucket="2">23</Weight>
          <Weight bucket="3">29</Weight>
          <Weight bucket="4">28</Weight>
          <Weight bucket="5">22</Weight>
          <Weight bucket="6">20</Weight>
          <Weight bucket="7">13</Weight>
          <Weight bucket="8">30</Weight>
          <Weight bucket="9">37</Weight>
          <Weight bucket="10">23</Weight>
          <Weight bucket="11">36</Weight>
          <Weight bucket="12">23</Weight>
          <Weight bucket="13">19</Weight>
          <Weight bucket="14">34</Weight>
          <Weight bucket="15">38</Weight>
          <Weight bucket="16">15</Weight>
          <Weight bucket="17">36</Weight>
        </Delta>
        <Vega mporDays="10">
          <Weight>0.35</Weight>
        </Vega>
        <HistoricalVolatilityRatio mporDays="10">0.8</HistoricalVolatilityRatio>
      </RiskWeights>
      <Correlations>
        <IntraBucket>
          <Correlation bucket="1">0.29</Correlation>
          <Correlation bucket="2">0.5</Correlation>
          <Correlation bucket="3">0.28</Correlation>
          <Correlation bucket="4">0.6</Correlation>
          <Correlation bucket="5">0.3</Correlation>
          <Correlation bucket="6">0.24</Correlation>
          <Correlation bucket="7">0.17</Correlation>
          <Correlation bucket="8">0.21</Correlation>
          <Correlation bucket="9">0.19</Correlation>
          <Correlation bucket="10">0.52</Correlation>
          <Correlation bucket="11">0.16</Correlation>
          <Correlation bucket="12">0.2</Correlation>
          <Correlation bucket="13">0.26</Correlation>
          <Correlation bucket="14">0.21</Correlation>
          <Correlation bucket="15">0.5</Correlation>
          <Correlation bucket="16">0.15</Correlation>
          <Correlation bucket="17">0.46</Correlation>
        </IntraBucket>
        <InterBucket>
          <Correlation label1="1" label2="2">0.16</Correlation>
          <Correlation label1="1" label2="3">0.17</Correlation>
          <Correlation label1="1" label2="4">0.22</Correlation>
          <Correlation label1="1" label2="5">0.18</Correlation>
          <Correlation label1="1" label2="6">0.2</Correlation>
          <Correlation label1="1" label2="7">0.2</Correlation>
          <Correlation label1="1" label2="8">0.23</Correlation>
          <Correlation label1="1" label2="9">0.26</Correlation>
          <Correlation label1="1" label2="10">0.18</Correlation>
          <Correlation label1="1" label2="11">0.24</Correlation>
          <Correlation label1="1" label2="12">0.26</Correlation>
          <Correlation label1="1" label2="13">0.18</Correlation>
          <Correlation label1="1" label2="14">0.27</Correlation>
          <Correlation label1="1" label2="15">0.15</Correlation>
          <Correlation label1="1" label2="16">0.22</Correlation>
          <Correlation label1="1" label2="17">0.19</Correlation>
          <Correlation label1="2" label2="1">0.16</Correlation>
          <Correlation label1="2" label2="3">0.14</Correlation>
          <Correlation label1="2" label2="4">0.18</Correlation>
          <Correlation label1="2" label2="5">0.14</Correlation>
          <Correlation label1="2" label2="6">0.16</Correlation>
          <Correlation label1="2" label2="7">0.16</Correlation>
          <Correlation label1="2" label2="8">0.18</Correlation>
          <Correlation label1="2" label2="9">0.21</Correlation>
          <Correlation label1="2" label2="10">0.15</Correlation>
          <Correlation label1="2" label2="11">0.19</Correlation>
          <Correlation label1="2" label2="12">0.21</Correlation>
          <Correlation label1="2" label2="13">0.15</Correlation>
          <Correlation label1="2" label2="14">0.22</Correlation>
          <Correlation label1="2" label2="15">0.12</Correlation>
          <Correlation label1="2" label2="16">0.18</Correlation>
          <Correlation label1="2" label2="17">0.16</Correlation>
          <Correlation label1="3" label2="1">0.17</Correlation>
          <Correlation label1="3" label2="2">0.14</Correlation>
          <Correlation label1="3" label2="4">0.2</Correlation>
          <Correlation label1="3" label2="5">0.16</Correlation>
          <Correlation label1="3" label2="6">0.18</Correlation>
          <Correlation label1="3" label2="7">0.18</Correlation>
          <Correlation label1="3" label2="8">0.2</Correlation>
          <Correlation label1="3" label2="9">0.23</Correlation>
          <Correlation label1="3" label2="10">0.16</Correlation>
          <Correlation label1="3" label2="11">0.21</Correlation>
          <Correlation label1="3" label2="12">0.23</Correlation>
          <Correlation label1="3" label2="13">0.16</Correlation>
          <Correlation label1="3" label2="14">0.24</Correlation>
          <Correlation label1="3" label2="15">0.13</Correlation>
          <Correlation label1="3" label2="16">0.19</Correlation>
          <Correlation label1="3" label2="17">0.17</Correlation>
          <Correlation label1="4" label2="1">0.22</Correlation>
          <Correlation label1="4" label2="2">0.18</Correlation>
          <Correlation label1="4" label2="3">0.2</Correlation>
          <Correlation label1="4" label2="5">0.2</Correlation>
          <Correlation label1="4" label2="6">0.23</Correlation>
          <Correlation label1="4" label2="7">0.23</Correlation>
          <Correlation label1="4" label2="8">0.26</Correlation>
          <Correlation label1="4" label2="9">0.3</Correlation>
          <Correlation label1="4" label2="10">0.21</Correlation>
          <Correlation label1="4" label2="11">0.28</Correlation>
          <Correlation label1="4" label2="12">0.3</Correlation>
          <Correlation label1="4" label2="13">0.21</Correlation>
          <Correlation label1="4" label2="14">0.31</Correlation>
          <Correlation label1="4" label2="15">0.17</Correlation>
          <Correlation label1="4" label2="16">0.25</Correlation>
          <Correlation label1="4" label2="17">0.23</Correlation>
          <Correlation label1="5" label2="1">0.18</Correlation>
          <Correlation label1="5" label2="2">0.14</Correlation>
          <Correlation label1="5" label2="3">0.16</Correlation>
          <Correlation label1="5" label2="4">0.2</Correlation>
          <Correlation label1="5" label2="6">0.18</Correlation>
          <Correlation label1="5" label2="7">0.18</Correlation>
          <Correlation label1="5" label2="8">0.21</Correlation>
          <Correlation label1="5" label2="9">0.23</Correlation>
          <Correlation label1="5" label2="10">0.17</Correlation>
          <Correlation label1="5" label2="11">0.22</Correlation>
          <Correlation label1="5" label2="12">0.23</Correlation>
          <Correlation label1="5" label2="13">0.17</Correlation>
          <Correlation label1="5" label2="14">0.24</Correlation>
          <Correlation label1="5" label2="15">0.13</Correlation>
          <Correlation label1="5" label2="16">0.2</Correlation>
          <Correlation label1="5" label2="17">0.18</Correlation>
          <Correlation label1="6" label2="1">0.2</Correlation>
          <Correlation label1="6" label2="2">0.16</Correlation>
          <Correlation label1="6" label2="3">0.18</Correlation>
          <Correlation label1="6" label2="4">0.23</Correlation>
          <Correlation label1="6" label2="5">0.18</Correlation>
          <Correlation label1="6" label2="7">0.21</Correlation>
          <Correlation label1="6" label2="8">0.23</Correlation>
          <Correlation label1="6" label2="9">0.27</Correlation>
          <Correlation label1="6" label2="10">0.19</Correlation>
          <Correlation label1="6" label2="11">0.25</Correlation>
          <Correlation label1="6" label2="12">0.27</Correlation>
          <Correlation label1="6" label2="13">0.19</Correlation>
          <Correlation label1="6" label2="14">0.28</Correlation>
          <Correlation label1="6" label2="15">0.15</Correlation>
          <Correlation label1="6" label2="16">0.23</Correlation>
          <Correlation label1="6" label2="17">0.2</Correlation>
          <Correlation label1="7" label2="1">0.2</Correlation>
          <Correlation label1="7" label2="2">0.16</Correlation>
          <Correlation label1="7" label2="3">0.18</Correlation>
          <Correlation label1="7" label2="4">0.23</Correlation>
          <Correlation label1="7" label2="5">0.18</Correlation>
          <Correlation label1="7" label2="6">0.21</Correlation>
          <Correlation label1="7" label2="8">0.23</Correlation>
          <Correlation label1="7" label2="9">0.26</Correlation>
          <Correlation label1="7" label2="10">0.19</Correlation>
          <Correlation label1="7" label2="11">0.25</Correlation>
          <Correlation label1="7" label2="12">0.27</Correlation>
          <Correlation label1="7" label2="13">0.19</Correlation>
          <Correlation label1="7" label2="14">0.28</Correlation>
          <Correlation label1="7" label2="15">0.15</Correlation>
          <Correlation label1="7" label2="16">0.23</Correlation>
          <Correlation label1="7" label2="17">0.2</Correlation>
          <Correlation label1="8" label2="1">0.23</Correlation>
          <Correlation label1="8" label2="2">0.18</Correlation>
          <Correlation label1="8" label2="3">0.2</Correlation>
          <Correlation label1="8" label2="4">0.26</Correlation>
          <Correlation label1="8" label2="5">0.21</Correlation>
          <Correlation label1="8" label2="6">0.23</Correlation>
          <Correlation label1="8" label2="7">0.23</Correlation>
          <Correlation label1="8" label2="9">0.3</Correlation>
          <Correlation label1="8" label2="10">0.21</Correlation>
          <Correlation label1="8" label2="11">0.28</Correlation>
          <Correlation label1="8" label2="12">0.3</Correlation>
          <Correlation label1="8" label2="13">0.22</Correlation>
          <Correlation label1="8" label2="14">0.31</Correlation>
          <Correlation label1="8" label2="15">0.17</Correlation>
          <Correlation label1="8" label2="16">0.26</Correlation>
          <Correlation label1="8" label2="17">0.23</Correlation>
          <Correlation label1="9" label2="1">0.26</Correlation>
          <Correlation label1="9" label2="2">0.21</Correlation>
          <Correlation label1="9" label2="3">0.23</Correlation>
          <Correlation label1="9" label2="4">0.3</Correlation>
          <Correlation label1="9" label2="5">0.23</Correlation>
          <Correlation label1="9" label2="6">0.27</Correlation>
          <Correlation label1="9" label2="7">0.26</Correlation>
          <Correlation label1="9" label2="8">0.3</Correlation>
          <Correlation label1="9" label2="10">0.24</Correlation>
          <Correlation label1="9" label2="11">0.32</Correlation>
          <Correlation label1="9" label2="12">0.34</Correlation>
          <Correlation label1="9" label2="13">0.24</Correlation>
          <Correlation label1="9" label2="14">0.35</Correlation>
          <Correlation label1="9" label2="15">0.19</Correlation>
          <Correlation label1="9" label2="16">0.29</Correlation>
          <Correlation label1="9" label2="17">0.26</Correlation>
          <Correlation label1="10" label2="1">0.18</Correlation>
          <Correlation label1="10" label2="2">0.15</Correlation>
          <Correlation label1="10" label2="3">0.16</Correlation>
          <Correlation label1="10" label2="4">0.21</Correlation>
          <Correlation label1="10" label2="5">0.17</Correlation>
          <Correlation label1="10" label2="6">0.19</Correlation>
          <Correlation label1="10" label2="7">0.19</Correlation>
          <Correlation label1="10" label2="8">0.21</Correlation>
          <Correlation label1="10" label2="9">0.24</Correlation>
          <Correlation label1="10" label2="11">0.23</Correlation>
          <Correlation label1="10" label2="12">0.24</Correlation>
          <Correlation label1="10" label2="13">0.17</Correlation>
          <Correlation label1="10" label2="14">0.25</Correlation>
          <Correlation label1="10" label2="15">0.14</Correlation>
          <Correlation label1="10" label2="16">0.21</Correlation>
          <Correlation label1="10" label2="17">0.18</Correlation>
          <Correlation label1="11" label2="1">0.24</Correlation>
          <Correlation label1="11" label2="2">0.19</Correlation>
          <Correlation label1="11" label2="3">0.21</Correlation>
          <Correlation label1="11" label2="4">0.28</Correlation>
          <Correlation label1="11" label2="5">0.22</Correlation>
          <Correlation label1="11" label2="6">0.25</Correlation>
          <Correlation label1="11" label2="7">0.25</Correlation>
          <Correlation label1="11" label2="8">0.28</Correlation>
          <Correlation label1="11" label2="9">0.32</Correlation>
          <Correlation label1="11" label2="10">0.23</Correlation>
          <Correlation label1="11" label2="12">0.32</Correlation>
          <Correlation label1="11" label2="13">0.23</Correlation>
          <Correlation label1="11" label2="14">0.33</Correlation>
          <Correlation label1="11" label2="15">0.18</Correlation>
          <Correlation label1="11" label2="16">0.27</Correlation>
          <Correlation label1="11" label2="17">0.24</Correlation>
          <Correlation label1="12" label2="1">0.26</Correlation>
          <Correlation label1="12" label2="2">0.21</Correlation>
          <Correlation label1="12" label2="3">0.23</Correlation>
          <Correlation label1="12" label2="4">0.3</Correlation>
          <Correlation label1="12" label2="5">0.23</Correlation>
          <Correlation label1="12" label2="6">0.27</Correlation>
          <Correlation label1="12" label2="7">0.27</Correlation>
          <Correlation label1="12" label2="8">0.3</Correlation>
          <Correlation label1="12" label2="9">0.34</Correlation>
          <Correlation label1="12" label2="10">0.24</Correlation>
          <Correlation label1="12" label2="11">0.32</Correlation>
          <Correlation label1="12" label2="13">0.25</Correlation>
          <Correlation label1="12" label2="14">0.35</Correlation>
          <Correlation label1="12" label2="15">0.2</Correlation>
          <Correlation label1="12" label2="16">0.29</Correlation>
          <Correlation label1="12" label2="17">0.26</Correlation>
          <Correlation label1="13" label2="1">0.18</Correlation>
          <Correlation label1="13" label2="2">0.15</Correlation>
          <Correlation label1="13" label2="3">0.16</Correlation>
          <Correlation label1="13" label2="4">0.21</Correlation>
          <Correlation label1="13" label2="5">0.17</Correlation>
          <Correlation label1="13" label2="6">0.19</Correlation>
          <Correlation label1="13" label2="7">0.19</Correlation>
          <Correlation label1="13" label2="8">0.22</Correlation>
          <Correlation label1="13" label2="9">0.24</Correlation>
          <Correlation label1="13" label2="10">0.17</Correlation>
          <Correlation label1="13" label2="11">0.23</Correlation>
          <Correlation label1="13" label2="12">0.25</Correlation>
          <Correlation label1="13" label2="14">0.25</Correlation>
          <Correlation label1="13" label2="15">0.14</Correlation>
          <Correlation label1="13" label2="16">0.21</Correlation>
          <Correlation label1="13" label2="17">0.18</Correlation>
          <Correlation label1="14" label2="1">0.27</Correlation>
          <Correlation label1="14" label2="2">0.22</Correlation>
          <Correlation label1="14" label2="3">0.24</Correlation>
          <Correlation label1="14" label2="4">0.31</Correlation>
          <Correlation label1="14" label2="5">0.24</Correlation>
          <Correlation label1="14" label2="6">0.28</Correlation>
          <Correlation label1="14" label2="7">0.28</Correlation>
          <Correlation label1="14" label2="8">0.31</Correlation>
          <Correlation label1="14" label2="9">0.35</Correlation>
          <Correlation label1="14" label2="10">0.25</Correlation>
          <Correlation label1="14" label2="11">0.33</Correlation>
          <Correlation label1="14" label2="12">0.35</Correlation>
          <Correlation label1="14" label2="13">0.25</Correlation>
          <Correlation label1="14" label2="15">0.2</Correlation>
          <Correlation label1="14" label2="16">0.3</Correlation>
          <Correlation label1="14" label2="17">0.27</Correlation>
          <Correlation label1="15" label2="1">0.15</Correlation>
          <Correlation label1="15" label2="2">0.12</Correlation>
          <Correlation label1="15" label2="3">0.13</Correlation>
          <Correlation label1="15" label2="4">0.17</Correlation>
          <Correlation label1="15" label2="5">0.13</Correlation>
          <Correlation label1="15" label2="6">0.15</Correlation>
          <Correlation label1="15" label2="7">0.15</Correlation>
          <Correlation label1="15" label2="8">0.17</Correlation>
          <Correlation label1="15" label2="9">0.19</Correlation>
          <Correlation label1="15" label2="10">0.14</Correlation>
          <Correlation label1="15" label2="11">0.18</Correlation>
          <Correlation label1="15" label2="12">0.2</Correlation>
          <Correlation label1="15" label2="13">0.14</Correlation>
          <Correlation label1="15" label2="14">0.2</Correlation>
          <Correlation label1="15" label2="16">0.17</Correlation>
          <Correlation label1="15" label2="17">0.15</Correlation>
          <Correlation label1="16" label2="1">0.22</Correlation>
          <Correlation label1="16" label2="2">0.18</Correlation>
          <Correlation label1="16" label2="3">0.19</Correlation>
          <Correlation label1="16" label2="4">0.25</Correlation>
          <Correlation label1="16" label2="5">0.2</Correlation>
          <Correlation label1="16" label2="6">0.23</Correlation>
          <Correlation label1="16" label2="7">0.23</Correlation>
          <Correlation label1="16" label2="8">0.26</Correlation>
          <Correlation label1="16" label2="9">0.29</Correlation>
          <Correlation label1="16" label2="10">0.21</Correlation>
          <Correlation label1="16" label2="11">0.27</Correlation>
          <Correlation label1="16" label2="12">0.29</Correlation>
          <Correlation label1="16" label2="13">0.21</Correlation>
          <Correlation label1="16" label2="14">0.3</Correlation>
          <Correlation label1="16" label2="15">0.17</Correlation>
          <Correlation label1="16" label2="17">0.22</Correlation>
          <Correlation label1="17" label2="1">0.19</Correlation>
          <Correlation label1="17" label2="2">0.16</Correlation>
          <Correlation label1="17" label2="3">0.17</Correlation>
          <Correlation label1="17" label2="4">0.23</Correlation>
          <Correlation label1="17" label2="5">0.18</Correlation>
          <Correlation label1="17" label2="6">0.2</Correlation>
          <Correlation label1="17" label2="7">0.2</Correlation>
          <Correlation label1="17" label2="8">0.23</Correlation>
          <Correlation label1="17" label2="9">0.26</Correlation>
          <Correlation label1="17" label2="10">0.18</Correlation>
          <Correlation label1="17" label2="11">0.24</Correlation>
          <Correlation label1="17" label2="12">0.26</Correlation>
          <Correlation label1="17" label2="13">0.18</Correlation>
          <Correlation label1="17" label2="14">0.27</Correlation>
          <Correlation label1="17" label2="15">0.15</Correlation>
          <Correlation label1="17" label2="16">0.22</Correlation>
        </InterBucket>
      </Correlations>
      <ConcentrationThresholds>
        <Delta>
          <Threshold bucket="1">8.5</Threshold>
          <Threshold bucket="2">28</Threshold>
          <Threshold bucket="3">35</Threshold>
          <Threshold bucket="4">21</Threshold>
          <Threshold bucket="5">17</Threshold>
          <Threshold bucket="6">37</Threshold>
          <Threshold bucket="7">40</Threshold>
          <Threshold bucket="8">27</Threshold>
          <Threshold bucket="9">24</Threshold>
          <Threshold bucket="10">27</Threshold>
          <Threshold bucket="11">29</Threshold>
          <Threshold bucket="12">29</Threshold>
          <Threshold bucket="13">23</Threshold>
          <Threshold bucket="14">31</Threshold>
          <Threshold bucket="15">31</Threshold>
          <Threshold bucket="16">27</Threshold>
          <Threshold bucket="17">23</Threshold>
        </Delta>
        <Vega>
          <Threshold bucket="1">290</Threshold>
          <Threshold bucket="2">210</Threshold>
          <Threshold bucket="3">350</Threshold>
          <Threshold bucket="4">250</Threshold>
          <Threshold bucket="5">340</Threshold>
          <Threshold bucket="6">190</Threshold>
          <Threshold bucket="7">550</Threshold>
          <Threshold bucket="8">160</Threshold>
          <Threshold bucket="9">540</Threshold>
          <Threshold bucket="10">380</Threshold>
          <Threshold bucket="11">560</Threshold>
          <Threshold bucket="12">540</Threshold>
          <Threshold bucket="13">190</Threshold>
          <Threshold bucket="14">240</Threshold>
          <Threshold bucket="15">600</Threshold>
          <Threshold bucket="16">430</Threshold>
          <Threshold bucket="17">140</Threshold>
        </Vega>
      </ConcentrationThresholds>
    </Commodity>
    <FX>
      <RiskWeights>
        <Delta mporDays="10">
          <Weight label1="1" label2="1">25</Weight>
          <Weight label1="1" label2="2">17</Weight>
          <Weight label1="2" label2="1">17</Weight>
          <Weight label1="2" label2="2">9</Weight>
        </Delta>
        <Vega mporDays="10">
          <Weight>0.4</Weight>
        </Vega>
        <HistoricalVolatilityRatio mporDays="10">0.75</HistoricalVolatilityRatio>
        <CurrencyLists>
          <Currency bucket="1">TRY</Currency>
          <Currency bucket="1">ZAR</Currency>
          <Currency bucket="2">Other</Currency>
        </CurrencyLists>
      </RiskWeights>
      <Correlations>
        <IntraBucket>
          <Correlation bucket="1" label1="1" label2="1">0.7</Correlation>
          <Correlation bucket="1" label1="1" label2="2">0.55</Correlation>
          <Correlation bucket="1" label1="2" label2="1">0.55</Correlation>
          <Correlation bucket="1" label1="2" label2="2">0.8</Correlation>
          <Correlation bucket="2" label1="1" label2="1">0.45</Correlation>
          <Correlation bucket="2" label1="1" label2="2">0.3</Correlation>
          <Correlation bucket="2" label1="2" label2="1">0.3</Correlation>
          <Correlation bucket="2" label1="2" label2="2">0.6</Correlation>
        </IntraBucket>
        <Volatility>0.4</Volatility>
      </Correlations>
      <ConcentrationThresholds>
        <Delta>
          <Threshold bucket="1">560</Threshold>
          <Threshold bucket="2">240</Threshold>
          <Threshold bucket="3">430</Threshold>
        </Delta>
        <Vega>
          <Threshold bucket="1">900</Threshold>
          <Threshold bucket="2">270</Threshold>
          <Threshold bucket="3">420</Threshold>
          <Threshold bucket="4">870</Threshold>
          <Threshold bucket="5">510</Threshold>
          <Threshold bucket="6">350</Threshold>
        </Vega>
        <CurrencyLists>
          <Currency bucket="1">USD</Currency>
          <Currency bucket="1">EUR</Currency>
          <Currency bucket="1">JPY</Currency>
          <Currency bucket="1">GBP</Currency>
          <Currency bucket="2">CHF</Currency>
          <Currency bucket="2">TRY</Currency>
          <Currency bucket="3">Other</Currency>
        </CurrencyLists>
      </ConcentrationThresholds>
    </FX>
    <RiskClassCorrelations>
      <Correlation label1="InterestRate" label2="FX">0.17</Correlation>
      <Correlation label1="InterestRate" label2="CreditQualifying">0.2</Correlation>
      <Correlation label1="InterestRate" label2="CreditNonQualifying">0.17</Correlation>
      <Correlation label1="InterestRate" label2="Equity">0.16</Correlation>
      <Correlation label1="InterestRate" label2="Commodity">0.16</Correlation>
      <Correlation label1="FX" label2="InterestRate">0.17</Correlation>
      <Correlation label1="FX" label2="CreditQualifying">0.18</Correlation>
      <Correlation label1="FX" label2="CreditNonQualifying">0.14</Correlation>
      <Correlation label1="FX" label2="Equity">0.14</Correlation>
      <Correlation label1="FX" label2="Commodity">0.14</Correlation>
      <Correlation label1="CreditQualifying" label2="InterestRate">0.2</Correlation>
      <Correlation label1="CreditQualifying" label2="FX">0.18</Correlation>
      <Correlation label1="CreditQualifying" label2="CreditNonQualifying">0.17</Correlation>
      <Correlation label1="CreditQualifying" label2="Equity">0.17</Correlation>
      <Correlation label1="CreditQualifying" label2="Commodity">0.17</Correlation>
      <Correlation label1="CreditNonQualifying" label2="InterestRate">0.17</Correlation>
      <Correlation label1="CreditNonQualifying" label2="FX">0.14</Correlation>
      <Correlation label1="CreditNonQualifying" label2="CreditQualifying">0.17</Correlation>
      <Correlation label1="CreditNonQualifying" label2="Equity">0.14</Correlation>
      <Correlation label1="CreditNonQualifying" label2="Commodity">0.14</Correlation>
      <Correlation label1="Equity" label2="InterestRate">0.16</Correlation>
      <Correlation label1="Equity" label2="FX">0.14</Correlation>
      <Correlation label1="Equity" label2="CreditQualifying">0.17</Correlation>
      <Correlation label1="Equity" label2="CreditNonQualifying">0.14</Correlation>
      <Correlation label1="Equity" label2="Commodity">0.13</Correlation>
      <Correlation label1="Commodity" label2="InterestRate">0.16</Correlation>
      <Correlation label1="Commodity" label2="FX">0.14</Correlation>
      <Correlation label1="Commodity" label2="CreditQualifying">0.17</Correlation>
      <Correlation label1="Commodity" label2="CreditNonQualifying">0.14</Correlation>
      <Correlation label1="Commodity" label2="Equity">0.13</Correlation>
    </RiskClassCorrelations>
  </SIMMCalibration>
</SIMMCalibrationData>
